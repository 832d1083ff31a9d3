/* The library that `sgemmcube blas` preloads into a program. It computes nothing: it copies each
 * level-3 call's matrices into shared memory, asks the server, and copies the result back.
 *
 * Each file uses only those above it.
 *
 *   python.c      the little that is asked of a Python interpreter
 *   stop.c        how the program is warned, or stopped
 *   settings.c    what the command line chose
 *   imports.c     the symbols that a loaded object takes from others
 *   loader.c      questions to the dynamic loader: whose code is this, where is the real routine
 *   site.c        the place in the program that made a call
 *   records.c     the counts of native calls, and other notes for the report
 *   connection.c  a thread's socket and shared memory
 *   forwarding.c  passing on a call whose prototype is not known
 *   level3.c      one call: its shapes, its checks, where it goes, and its copies
 *   blas.c        the level-3 routines under all their names, from one table
 *   reference.c   the reference LAPACK: choosing it, and loading it beside the program's own
 *   lapack.c      the factorisations that are watched, and sent to the reference LAPACK
 */
#pragma once

#define _GNU_SOURCE
#include <link.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

#include "protocol.h"

/* Routines are called through prototypes with more or wider arguments than their own, and the low
 * half of a 64-bit integer is read at its address. */
#if !defined(__x86_64__) && !defined(__AARCH64EL__)
#error "the client relies on the calling conventions of x86-64 and AArch64"
#endif

/* Only the routines' names are visible to the program. */
#define EXPORT __attribute__((visibility("default")))
#define CALLER __builtin_return_address(0)
#pragma GCC visibility push(hidden)

typedef void (*function)(void);

/* python.c: both do nothing, unless a Python interpreter knows this thread */

void find_python_line(struct site *site);
void flush_python_streams(void);

/* stop.c */

_Noreturn void stop(void);
_Noreturn void fail(const char *reason, ...) __attribute__((format(printf, 1, 2)));
void warn_that(const char *news, ...) __attribute__((format(printf, 1, 2)));
void *allocated(void *memory);

/* settings.c */

struct settings {
    /* A text that was not given is "". */
    const char *socket, *records, *token;
    const char *lapack;                /* the value of --lapack */
    const char *lapack_32, *lapack_64; /* the installed references, by the bits of their integers */
    int64_t min_size;
    bool fp64;
    bool may_poll;  /* for a reply, before it sleeps */
    bool is_exempt; /* this process is itself a server, so all its calls are native */
};

const struct settings *settings(void);

/* Whether the paths in the settings lead to our server. On another machine they may be anything. */
bool is_server_here(void);

/* imports.c */

struct import {
    const char *name;
    void **slot;          /* where the loader puts the symbol's address */
    void *own_definition; /* if the object has one, which another object's may override */
    bool is_weak;
};

typedef void visitor(const struct import *, const char *path_of_object);
void for_each_import(ElfW(Addr) base, const ElfW(Dyn) *dynamic, const char *path, visitor *);
void rebind(const struct import *, void *address);

/* loader.c */

struct code {
    const char *path, *symbol; /* either may be "" */
    uint64_t address;          /* as the file numbers it */
    bool in_library;           /* a BLAS, a LAPACK, or this client */
    bool in_client;
};

/* Return find(address, key), which is called only once. `key` must be static, or NULL. */
typedef void *finder(void *address, const void *key);
void *cached(finder *find, void *address, const void *key);

bool is_ours(void *address);
bool is_same_object(void *address, void *other);
bool is_blas_or_lapack(const char *path);
const struct code *describe_code(void *return_address);

/* Visit the imports of every loaded object but a BLAS or a LAPACK. */
void for_each_import_of_program(visitor *);

/* Search the object that holds `address`, and its dependencies, for a routine that is not ours. */
void *routine_beside(void *address, const char *name);

/* Return the routine that `caller` would have reached under `name` without us, or NULL. */
function real_routine(const char *name, void *caller);

/* site.c */

void describe_site(struct site *site, const struct code *code);

/* To be called before and after a watched LAPACK routine, all of whose calls have one site. */
void set_in_lapack(bool is_inside);

/* Start a request, with everything but the flags, scalars and matrices. */
void begin_request(struct request *request, enum event event, const char *routine, void *caller);

/* records.c: none of these ever stops the program */

/* The calls that this thread has counted, or has sent to the server. */
extern _Thread_local unsigned long calls_seen;

/* `event` is FP64 or SMALL, and `routine` is static. */
void count_native(enum event event, const char *routine, void *caller, uint64_t flops);
void note(enum event event, const char *name, const char *path);

/* connection.c */

struct connection {
    int socket;
    uint64_t device, inode; /* of the socket, whose descriptor the program may close and reuse */
    int process;            /* that opened the connection; 0 while it is closed */
    char *memory;
    size_t size;
    int unsent_memory; /* the descriptor of `memory`, until the server has it; or -1 */
    bool busy;
    double paused_until; /* as polling.h has it */
};

/* Whether this process can reach the server. One that cannot says so once, and runs natively. */
bool is_served(void);

/* Return this thread's connection, with `size` bytes of memory. `spare` serves if that is busy. */
struct connection *acquire(struct connection *spare, size_t size);
void exchange(struct connection *connection, const struct request *request, bool is_quick);
void release(struct connection *connection);

/* Tell the server, if there is one, of a call that it does not compute. */
void notify(enum event event, const char *routine, void *caller, uint64_t flops);

/* forwarding.c */

enum { MOST_WORDS = 28 };

/* Floating-point arguments have registers of their own. All others take a word each, in order. */
#define ANY_PARAMETERS                                                                             \
    double f0, double f1, double f2, double f3, double f4, double f5, double f6, double f7,        \
        void *first, ...
#define ANY_ARGUMENTS(rest) (const double[]){f0, f1, f2, f3, f4, f5, f6, f7}, first, rest

#define FOUR(x, i) x[i], x[i + 1], x[i + 2], x[i + 3]

struct any_result {
    void *word;
    double number;
};

/* One name of a Fortran routine. */
struct spelling {
    const char *symbol;
    const char *usual; /* such as "sgemm_" */
    bool is_wide;      /* the name promises 64-bit integers */
    bool is_bare;      /* as "sgemm" is, which a program may well use for a function of its own */
};

/* each(symbol, is_wide, is_bare, ...) for each name. Those with scipy_ are in NumPy's and SciPy's
 * wheels, and the bare ones in MKL. */
#define FORTRAN_SPELLINGS(each, name, NAME, ...)                                                   \
    each(name##_,            false, false, __VA_ARGS__)                                            \
    each(name##_64_,         true,  false, __VA_ARGS__)                                            \
    each(scipy_##name##_,    false, false, __VA_ARGS__)                                            \
    each(scipy_##name##_64_, true,  false, __VA_ARGS__)                                            \
    each(name,               false, true,  __VA_ARGS__)                                            \
    each(name##_64,          true,  true,  __VA_ARGS__)                                            \
    each(NAME,               false, true,  __VA_ARGS__)                                            \
    each(NAME##_64,          true,  true,  __VA_ARGS__)

/* Return the program's function of this name if that belongs to no BLAS or LAPACK, or else NULL. */
function foreign_function(const struct spelling *spelling, void *caller);
struct any_result forward(function target, const double floats[8], void *first, va_list rest);

/* level3.c */

enum family { GEMM, GEMMT, SYMM, SYRK, SYR2K, TRMM, TRSM };

struct call {
    const char *routine;
    enum family family;
    const char *transposes; /* the letters that this routine takes for trans */
    struct flags flags;     /* a flag that could not be read is '?' */
    int64_t m, n, k, lda, ldb, ldc;
    struct scalar alpha, beta;
    void *a, *b, *c;
};

/* Have the call computed, and return NULL; or return the real routine, to which it is left. */
function dispatch(const struct call *call, const char *symbol, void *caller);

/* reference.c */

/* Return the reference LAPACK's routine for one of the program's, which may be NULL; or NULL. */
function reference_routine(const struct spelling *spelling, function real);

#pragma GCC visibility pop

static inline void copy_text(char *target, size_t size, const char *text)
{
    while (--size && *text)
        *target++ = *text++;
    *target = '\0';
}

static inline bool is_among(char letter, const char *choices)
{
    while (*choices && *choices != letter)
        choices++;
    return *choices;
}

static inline bool is_double(const char *routine)
{
    return routine[0] == 'd' || routine[0] == 'z';
}

static inline bool is_complex(const char *routine)
{
    return routine[0] == 'c' || routine[0] == 'z';
}
