# The work queue: a caller submits a request, and idle workers claim its slots.
#
# Offers pool, reset_pool, run_in_pool, serve.
# Uses no other file.

# Waking a thread can cost a quarter of a small product, so workers spin between the products of a
# loop before they sleep. While spinning they yield to any thread that needs the CPU.
cdef double SPIN_SECONDS = 0.01


cdef struct Request:
    Work work
    void* job
    int slots, slots_claimed
    Py_ssize_t slots_finished
    Request* next


cdef struct Pool:
    pthread_mutex_t lock  # guards the list of requests, and the claiming of slots
    pthread_cond_t request_submitted
    Request* requests
    Py_ssize_t requests_so_far
    int slots  # of all requests in the list
    int workers  # changes only under the GIL


cdef Pool pool


cdef void reset_pool() noexcept nogil:
    pthread_mutex_init(&pool.lock, NULL)
    pthread_cond_init(&pool.request_submitted, NULL)
    pool.requests, pool.slots, pool.workers = NULL, 0, 0


cdef void run_in_pool(Work work, void* job, int cores) noexcept nogil:
    if cores == 1:
        work(job, 0)
        return
    cdef Request request = Request(work, job, cores - 1, 0, 0, NULL)
    submit(&request)
    work(job, 0)
    withdraw(&request)
    while atomic_read(&request.slots_finished) < request.slots_claimed:
        sched_yield()


cdef void submit(Request* request) noexcept nogil:
    pthread_mutex_lock(&pool.lock)
    request.next, pool.requests = pool.requests, request
    pool.slots += request.slots
    pthread_mutex_unlock(&pool.lock)
    atomic_increment(&pool.requests_so_far)
    for _ in range(request.slots):
        pthread_cond_signal(&pool.request_submitted)


cdef void withdraw(Request* request) noexcept nogil:
    cdef Request** link = &pool.requests
    pthread_mutex_lock(&pool.lock)
    while link[0] and link[0] != request:
        link = &link[0].next
    if link[0]:  # unless a signal handler forked, and this is the child
        link[0] = request.next
        pool.slots -= request.slots
    pthread_mutex_unlock(&pool.lock)


cdef void serve() noexcept nogil:
    """The main loop of a worker."""
    cdef Request* request
    cdef int core
    while True:
        request = claim_slot(&core)
        request.work(request.job, core)
        atomic_increment(&request.slots_finished)  # from here on, the request may be gone


cdef Request* claim_slot(int* core) noexcept nogil:
    """Wait for a request with a free slot: spin at first, and then sleep."""
    cdef double spin_deadline = now() + SPIN_SECONDS
    cdef Py_ssize_t seen
    cdef Request* request
    pthread_mutex_lock(&pool.lock)
    while True:
        seen, request = atomic_read(&pool.requests_so_far), pool.requests
        while request and request.slots_claimed == request.slots:
            request = request.next
        if request:
            break
        if now() < spin_deadline:
            pthread_mutex_unlock(&pool.lock)
            while atomic_read(&pool.requests_so_far) == seen and now() < spin_deadline:
                sched_yield()
            pthread_mutex_lock(&pool.lock)
        else:
            pthread_cond_wait(&pool.request_submitted, &pool.lock)
            spin_deadline = now() + SPIN_SECONDS  # even if woken too late: more may follow
    request.slots_claimed += 1
    core[0] = request.slots_claimed
    pthread_mutex_unlock(&pool.lock)
    return request
