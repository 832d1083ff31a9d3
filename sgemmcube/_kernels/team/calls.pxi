# Calls for help: a caller posts one, and idle members take its seats.
#
# Offers team, start_afresh, run_with_team, serve.
# Uses no other file.

# Waking a thread can cost a quarter of a small product, so members stay up between those of a
# loop. They yield all the while, to any thread that has a use for the CPU.
cdef double SPIN_SECONDS = 0.01


cdef struct Call:
    Work work
    void* job
    int seats, seats_taken
    Py_ssize_t seats_left_again
    Call* next


cdef struct Team:
    pthread_mutex_t lock  # over the list of calls, and the taking of seats
    pthread_cond_t call_posted
    Call* calls
    Py_ssize_t calls_so_far
    int seats  # of all calls in the list
    int members  # changes only under the GIL


cdef Team team


cdef void start_afresh() noexcept nogil:
    pthread_mutex_init(&team.lock, NULL)
    pthread_cond_init(&team.call_posted, NULL)
    team.calls, team.seats, team.members = NULL, 0, 0


cdef void run_with_team(Work work, void* job, int cores) noexcept nogil:
    if cores == 1:
        work(job, 0)
        return
    cdef Call call = Call(work, job, cores - 1, 0, 0, NULL)
    post(&call)
    work(job, 0)
    withdraw(&call)
    while atomic_read(&call.seats_left_again) < call.seats_taken:
        sched_yield()


cdef void post(Call* call) noexcept nogil:
    pthread_mutex_lock(&team.lock)
    call.next, team.calls = team.calls, call
    team.seats += call.seats
    pthread_mutex_unlock(&team.lock)
    atomic_increment(&team.calls_so_far)
    for _ in range(call.seats):
        pthread_cond_signal(&team.call_posted)


cdef void withdraw(Call* call) noexcept nogil:
    cdef Call** link = &team.calls
    pthread_mutex_lock(&team.lock)
    while link[0] and link[0] != call:
        link = &link[0].next
    if link[0]:  # unless a signal handler forked, and this is the child
        link[0] = call.next
        team.seats -= call.seats
    pthread_mutex_unlock(&team.lock)


cdef void serve() noexcept nogil:
    """A member's whole life."""
    cdef Call* call
    cdef int core
    while True:
        call = take_seat(&core)
        call.work(call.job, core)
        atomic_increment(&call.seats_left_again)  # from here on, the call may be gone


cdef Call* take_seat(int* core) noexcept nogil:
    """Wait for a call with a free seat: awake at first, then asleep."""
    cdef double bedtime = now() + SPIN_SECONDS
    cdef Py_ssize_t seen
    cdef Call* call
    pthread_mutex_lock(&team.lock)
    while True:
        seen, call = atomic_read(&team.calls_so_far), team.calls
        while call and call.seats_taken == call.seats:
            call = call.next
        if call:
            break
        if now() < bedtime:
            pthread_mutex_unlock(&team.lock)
            while atomic_read(&team.calls_so_far) == seen and now() < bedtime:
                sched_yield()
            pthread_mutex_lock(&team.lock)
        else:
            pthread_cond_wait(&team.call_posted, &team.lock)
            bedtime = now() + SPIN_SECONDS  # if it woke too late for this call, the next is near
    call.seats_taken += 1
    core[0] = call.seats_taken
    pthread_mutex_unlock(&team.lock)
    return call
