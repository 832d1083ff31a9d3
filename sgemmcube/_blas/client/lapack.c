/* The main single-precision routines of LAPACK, which an optimised library may compute without
 * calling the BLAS by name. Each is passed on, to the library of --lapack if there is one, and the
 * server is told if no level-3 call came of it. The table is at the end.
 */
#include "client.h"

#include <errno.h>
#include <stdarg.h>

enum { NONE = -1, MOST_ARGUMENTS = 28 };

/* What a routine has done when info is positive, as for a singular matrix. */
enum on_info { STOPS, FINISHES };

struct routine {
    const char *name;
    int count;             /* of arguments, of which the last is info */
    int m, n, nrhs, lwork; /* the positions of those arguments, from 0 */
    int blocked_order;     /* from this min(m, n) on, the reference LAPACK makes level-3 calls */
    enum on_info on_info;
};

static int64_t integer(const void *x, size_t size)
{
    return size == sizeof(int64_t) ? *(const int64_t *)x : *(const int32_t *)x;
}

static void notify_of_no_call(const struct routine *routine, void *arguments[], size_t size,
                              void *caller)
{
    int64_t m = integer(arguments[routine->m], size), n = integer(arguments[routine->n], size);
    int64_t order = m < n ? m : n, info = integer(arguments[routine->count - 1], size);
    bool is_query = routine->lwork != NONE && integer(arguments[routine->lwork], size) == -1;
    bool is_empty = routine->nrhs != NONE && integer(arguments[routine->nrhs], size) == 0;
    bool has_stopped = info < 0 || (info > 0 && routine->on_info == STOPS);
    if (order < 2 || is_query || is_empty || has_stopped)
        return;
    int programs_errno = errno;
    notify(order >= routine->blocked_order ? BYPASSED : UNBLOCKED, routine->name, caller);
    errno = programs_errno;
}

#define FOUR(x, i) x[i], x[i + 1], x[i + 2], x[i + 3]

static void pass_on(const struct routine *routine, function real, size_t integer_size,
                    void *caller, void *first, va_list rest)
{
    /* The arguments beyond the routine's own serve as the hidden lengths of its flags. */
    void *x[MOST_ARGUMENTS] = {first};
    for (int i = 1; i < MOST_ARGUMENTS; i++)
        x[i] = i < routine->count ? va_arg(rest, void *) : (void *)1;

    unsigned long requests_before = request_count;
    ((void (*)(void *, ...))real)(FOUR(x, 0), FOUR(x, 4), FOUR(x, 8), FOUR(x, 12), FOUR(x, 16),
                                  FOUR(x, 20), FOUR(x, 24));
    if (request_count == requests_before && routine->blocked_order != NONE)
        notify_of_no_call(routine, x, integer_size, caller);
}

#define SPELLING(prefix, name, suffix, type)                                                       \
    EXPORT int prefix##name##suffix(void *first, ...)                                              \
    {                                                                                              \
        function real = replacement_routine(#name #suffix);                                        \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        pass_on(&name##_routine, real ? real : real_routine(#prefix #name #suffix, CALLER),        \
                sizeof(type), CALLER, first, rest);                                                \
        va_end(rest);                                                                              \
        return 0; /* for callers that declare it as f2c does */                                    \
    }

#define ROUTINE(name, ...)                                                                         \
    static const struct routine name##_routine = {#name, __VA_ARGS__};                             \
    SPELLING(, name, _, int32_t)                                                                   \
    SPELLING(, name, _64_, int64_t)                                                                \
    SPELLING(scipy_, name, _, int32_t)                                                             \
    SPELLING(scipy_, name, _64_, int64_t)

#define PAIR(real, complex, real_count, complex_count, ...)                                        \
    ROUTINE(real, real_count, __VA_ARGS__)                                                         \
    ROUTINE(complex, complex_count, __VA_ARGS__)

/*   names             counts  m  n  nrhs  lwork blocked_order, on_info */
PAIR(sgetrf,  cgetrf,   6,  6, 0, 1, NONE, NONE,   2, FINISHES)
PAIR(sgetrs,  cgetrs,   9,  9, 1, 1,    2, NONE,   2, STOPS)
PAIR(sgesv,   cgesv,    8,  8, 0, 0, NONE, NONE,   2, FINISHES)
PAIR(sgetri,  cgetri,   7,  7, 0, 0, NONE,    5,  65, STOPS)
PAIR(spotrf,  cpotrf,   5,  5, 1, 1, NONE, NONE,   2, STOPS)
PAIR(spotrs,  cpotrs,   8,  8, 1, 1,    2, NONE,   2, STOPS)
PAIR(sposv,   cposv,    8,  8, 1, 1, NONE, NONE,   2, STOPS)
PAIR(ssytrf,  csytrf,   8,  8, 1, 1, NONE,    6, 129, FINISHES)
ROUTINE(      chetrf,       8, 1, 1, NONE,    6, 129, FINISHES)
PAIR(strtrs,  ctrtrs,  10, 10, 3, 3,    4, NONE,   2, STOPS)
PAIR(strtri,  ctrtri,   6,  6, 2, 2, NONE, NONE,  65, STOPS)
PAIR(sgeqrf,  cgeqrf,   8,  8, 0, 1, NONE,    6, 129, STOPS)
PAIR(sorgqr,  cungqr,   9,  9, 2, 2, NONE,    7, 129, STOPS)
PAIR(sgels,   cgels,   11, 11, 1, 2,    3,    9,   2, STOPS)
PAIR(sgelsd,  cgelsd,  14, 15, 0, 1, NONE,   11, 129, STOPS)
PAIR(sgesdd,  cgesdd,  14, 15, 1, 2, NONE,   11, 129, STOPS)
PAIR(ssyevd,  cheevd,  11, 13, 2, 2, NONE,    7, 129, STOPS)
PAIR(ssyevr,  cheevr,  21, 23, 3, 3, NONE,   17, 129, STOPS)

/* The routines above leave their level-3 calls to these, which must come from the same library. */
PAIR(sgetrf2, cgetrf2,  6,  6, .blocked_order = NONE)
PAIR(spotrf2, cpotrf2,  5,  5, .blocked_order = NONE)
PAIR(slarfb,  clarfb,  15, 15, .blocked_order = NONE)
