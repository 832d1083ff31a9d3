# What the driver asks of the team.

ctypedef void (*Work)(void* job, int core) noexcept nogil

# Call `work` as core 0 on this thread, and as cores 1 to `cores - 1` on those members of the team
# that arrive before core 0 returns. Any number may, so core 0 must be able to do the job alone.
# When this returns, nobody is at work on `job`.
cdef void run_with_team(Work work, void* job, int cores) noexcept nogil
