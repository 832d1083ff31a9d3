# What the driver asks of the pool.

ctypedef void (*Work)(void* job, int core) noexcept nogil

# Call `work` as core 0 on this thread, and as cores 1 to `cores - 1` on those workers that arrive
# before core 0 returns. None may arrive, so core 0 must be able to do the job alone. When this
# function returns, no thread is working on `job`.
cdef void run_in_pool(Work work, void* job, int cores) noexcept nogil
