/* The main routines of LAPACK, which an optimised library may compute without calling the BLAS by
 * name. Each is passed on, to the reference LAPACK if there is one, and the server is told if no
 * level-3 call came of it. The table is at the end.
 */
#include "client.h"

#include <dlfcn.h>
#include <string.h>

enum { NONE = -1 };

/* What a routine has done when info is positive, as for a singular matrix. */
enum on_info { STOPS, FINISHES };

struct routine {
    const char *name;
    bool is_fp64;          /* dsgesv is not, since it factorises in FP32 */
    int count;             /* of arguments, of which the last is info */
    int m, n, nrhs, lwork; /* the positions of those arguments, from 0 */
    int blocked_order;     /* from this min(m, n) on, the reference LAPACK makes level-3 calls */
    enum on_info on_info;
    int factor, solve; /* if square, its flops are about factor * n^3 / 3 + solve * n^2 * nrhs */
};

static int32_t integer(void *arguments[], int position)
{
    return position == NONE ? 0 : *(int32_t *)arguments[position];
}

static uint64_t flops(const struct routine *routine, double m, double n, double nrhs)
{
    double k = m < n ? m : n, eliminated = m * n * k - (m + n) * k * k / 2 + k * k * k / 3;
    double real_flops = routine->factor * eliminated + routine->solve * k * k * nrhs;
    return real_flops * (is_complex(routine->name) ? 4 : 1);
}

static void report_no_call(const struct routine *routine, void *x[], bool is_native, void *caller)
{
    int32_t m = integer(x, routine->m), n = integer(x, routine->n), order = m < n ? m : n;
    int32_t nrhs = integer(x, routine->nrhs), info = integer(x, routine->count - 1);
    bool is_query = integer(x, routine->lwork) == -1, is_empty = routine->nrhs != NONE && !nrhs;
    bool has_stopped = info < 0 || (info > 0 && routine->on_info == STOPS);
    if (order < 2 || is_query || is_empty || has_stopped)
        return;
    if (is_native)
        count_native(FP64, routine->name, caller, flops(routine, m, n, nrhs));
    else
        notify(order >= routine->blocked_order ? BYPASSED : UNBLOCKED, routine->name, caller,
               flops(routine, m, n, nrhs));
}

static struct any_result pass_on(const struct routine *routine, const struct spelling *spelling,
                                 void *caller, const double floats[8], void *first, va_list rest)
{
    function target = foreign_function(spelling, caller);
    if (target)
        return forward(target, floats, first, rest);

    bool is_native = routine->is_fp64 && !settings()->fp64;
    target = real_routine(spelling->symbol, caller);
    if (!target || (!is_native && strcmp(settings()->lapack, "none") && is_served()))
        target = reference_routine(spelling, target) ?: target;
    if (!target)
        fail("none of its libraries defines %s, and no reference LAPACK is installed to serve "
             "for it", spelling->symbol);

    /* The arguments beyond the routine's own serve as the hidden lengths of its flags. */
    void *x[MOST_WORDS] = {first};
    for (int i = 1; i < MOST_WORDS; i++)
        x[i] = i < routine->count ? va_arg(rest, void *) : (void *)1;
    unsigned long calls_before = calls_seen;
    set_in_lapack(true);
    ((void (*)(void *, ...))target)(FOUR(x, 0), FOUR(x, 4), FOUR(x, 8), FOUR(x, 12), FOUR(x, 16),
                                    FOUR(x, 20), FOUR(x, 24));
    set_in_lapack(false);
    if (calls_seen == calls_before)
        report_no_call(routine, x, is_native, caller);
    return (struct any_result){0}; /* for callers that declare it as f2c does */
}

/* The loader has bound a weak reference to our routine, though the program may have none. Without
 * us it would be NULL, and the program would take its fallback. */
static void unbind_if_missing(const struct import *import, const char *unused)
{
    (void)unused;
    bool is_bound = import->is_weak && !import->own_definition && *import->slot;
    if (is_bound && !dlsym(RTLD_DEFAULT, import->name) && is_ours(*import->slot))
        rebind(import, NULL);
}

__attribute__((constructor)) static void unbind_missing_routines(void)
{
    for_each_import_of_program(unbind_if_missing);
    dlerror(); /* our failed look-ups are not the program's */
}

/* We cannot compute these routines, so a program that looks for one with dlsym must not find ours.
 * dlsym passes over a symbol with a hidden version, while glibc binds a linked call to it if that
 * version is the library's first. versions.map defines the version. */
#define SPELLING(symbol, is_wide, is_bare, name)                                                   \
    __asm__(".symver watched_" #symbol ", " #symbol "@WATCHED");                                   \
    EXPORT struct any_result watched_##symbol(ANY_PARAMETERS)                                      \
    {                                                                                              \
        static const struct spelling spelling = {#symbol, #name "_", is_wide, is_bare};            \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        struct any_result result = pass_on(&name##_routine, &spelling, CALLER, ANY_ARGUMENTS(rest));\
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

#define ROUTINE(name, NAME, ...)                                                                   \
    static const struct routine name##_routine = {#name, __VA_ARGS__};                             \
    FORTRAN_SPELLINGS(SPELLING, name, NAME, name)

#define REAL(name, NAME, ...)                                                                      \
    ROUTINE(s##name, S##NAME, false, __VA_ARGS__) ROUTINE(d##name, D##NAME, true, __VA_ARGS__)
#define COMPLEX(name, NAME, ...)                                                                   \
    ROUTINE(c##name, C##NAME, false, __VA_ARGS__) ROUTINE(z##name, Z##NAME, true, __VA_ARGS__)
#define BOTH(...) REAL(__VA_ARGS__) COMPLEX(__VA_ARGS__)
#define MIXED(name, NAME, ...) ROUTINE(name, NAME, false, __VA_ARGS__)

/*      names       count  m  n  nrhs  lwork blocked on_info  factor solve */
BOTH(   getrf, GETRF,   6, 0, 1, NONE, NONE,   2,    FINISHES, 2, 0)
BOTH(   getrs, GETRS,   9, 1, 1,    2, NONE,   2,    STOPS,    0, 2)
BOTH(   gesv,  GESV,    8, 0, 0, NONE, NONE,   2,    FINISHES, 2, 0)
BOTH(   getri, GETRI,   7, 0, 0, NONE,    5,  65,    STOPS,    4, 0)
BOTH(   potrf, POTRF,   5, 1, 1, NONE, NONE,   2,    STOPS,    1, 0)
BOTH(   potrs, POTRS,   8, 1, 1,    2, NONE,   2,    STOPS,    0, 2)
BOTH(   posv,  POSV,    8, 1, 1, NONE, NONE,   2,    STOPS,    1, 0)
BOTH(   sytrf, SYTRF,   8, 1, 1, NONE,    6, 129,    FINISHES, 1, 0)
COMPLEX(hetrf, HETRF,   8, 1, 1, NONE,    6, 129,    FINISHES, 1, 0)
BOTH(   trtrs, TRTRS,  10, 3, 3,    4, NONE,   2,    STOPS,    0, 1)
BOTH(   trtri, TRTRI,   6, 2, 2, NONE, NONE,  65,    STOPS,    1, 0)
BOTH(   geqrf, GEQRF,   8, 0, 1, NONE,    6, 129,    STOPS,    4, 0)
REAL(   orgqr, ORGQR,   9, 2, 2, NONE,    7, 129,    STOPS,    4, 0)
COMPLEX(ungqr, UNGQR,   9, 2, 2, NONE,    7, 129,    STOPS,    4, 0)
BOTH(   gels,  GELS,   11, 1, 2,    3,    9,   2,    STOPS,    4, 3)
REAL(   gelsd, GELSD,  14, 0, 1, NONE,   11, 129,    STOPS,    8, 0)
COMPLEX(gelsd, GELSD,  15, 0, 1, NONE,   11, 129,    STOPS,    8, 0)
REAL(   gesdd, GESDD,  14, 1, 2, NONE,   11, 129,    STOPS,    8, 0)
COMPLEX(gesdd, GESDD,  15, 1, 2, NONE,   11, 129,    STOPS,    8, 0)
REAL(   syevd, SYEVD,  11, 2, 2, NONE,    7, 129,    STOPS,    4, 0)
COMPLEX(heevd, HEEVD,  13, 2, 2, NONE,    7, 129,    STOPS,    4, 0)
REAL(   syevr, SYEVR,  21, 3, 3, NONE,   17, 129,    STOPS,    4, 0)
COMPLEX(heevr, HEEVR,  23, 3, 3, NONE,   17, 129,    STOPS,    4, 0)
MIXED(dsgesv, DSGESV,  13, 0, 0,    1, NONE,   2,    STOPS,    2, 2)
MIXED(zcgesv, ZCGESV,  14, 0, 0,    1, NONE,   2,    STOPS,    2, 2)
MIXED(dsposv, DSPOSV,  13, 1, 1,    2, NONE,   2,    STOPS,    1, 2)
MIXED(zcposv, ZCPOSV,  14, 1, 1,    2, NONE,   2,    STOPS,    1, 2)
