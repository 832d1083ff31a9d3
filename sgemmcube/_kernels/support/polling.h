/* How the client and the server of `sgemmcube blas` each wait for the other.
 *
 * Waking a process whose CPU has gone idle takes longer than a small product. So a side that expects
 * the other soon polls for a moment before it sleeps. It keeps no CPU from anyone: it yields after
 * every look. But a yield to a busy thread costs a whole time slice, which a sleeper would not have
 * lost. After one of those, it only sleeps for a while.
 */
#pragma once

#include <poll.h>
#include <sched.h>
#include <time.h>

#define SECONDS_OF_POLLING 200e-6
#define SECONDS_OF_A_LONG_YIELD 500e-6
#define PAUSE_PER_SECOND_LOST 30
#define SECONDS_OF_PAUSE 0.5 /* at most: a process may have been stopped for hours */

static inline double monotonic_seconds(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Return once `descriptor` can be read, or once it is better to sleep on it.
 * `paused_until` is the caller's to keep between calls, and starts at 0. */
static inline void poll_briefly(int descriptor, double *paused_until)
{
    struct pollfd wanted = {descriptor, POLLIN, 0};
    double start = monotonic_seconds(), now = start;
    while (now >= *paused_until && now - start < SECONDS_OF_POLLING && !poll(&wanted, 1, 0)) {
        double before = now;
        sched_yield();
        now = monotonic_seconds();
        double lost = now - before, pause = PAUSE_PER_SECOND_LOST * lost;
        if (lost > SECONDS_OF_A_LONG_YIELD)
            *paused_until = now + (pause < SECONDS_OF_PAUSE ? pause : SECONDS_OF_PAUSE);
    }
}
