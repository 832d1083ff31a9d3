/* The library that `sgemmcube blas` preloads into a program. It computes nothing: it copies each
 * level-3 call's matrices into shared memory, asks the server, and copies the result back.
 *
 *   blas.c        the 15 routines under all their names, from one table
 *   level3.c      one call: its shapes, its checks and its copies
 *   lapack.c      the factorisations that are watched, and sent elsewhere by --lapack
 *   connection.c  a thread's socket and shared memory, and how the program is stopped
 *   loader.c      questions to the dynamic loader: whose code is this, where is the real routine
 *   site.c        the place in the program that made a call
 *   python.c      the same, where the program is a Python interpreter
 */
#pragma once

#define _GNU_SOURCE
#include <stdbool.h>
#include <stddef.h>

#include "protocol.h"

/* Routines are called through prototypes with more or wider arguments than their own. */
#if !defined(__x86_64__) && !defined(__aarch64__)
#error "the client relies on the calling conventions of x86-64 and AArch64"
#endif

/* Only the routines' names are visible to the program. */
#define EXPORT __attribute__((visibility("default")))
#define CALLER __builtin_return_address(0)
#pragma GCC visibility push(hidden)

/* level3.c */

enum family { GEMM, SYMM, SYRK, SYR2K, TRMM };

struct call {
    const char *routine;
    enum family family;
    const char *transposes; /* the letters that this routine takes for trans */
    struct flags flags;     /* a flag that could not be read is '?' */
    int64_t m, n, k, lda, ldb, ldc;
    struct scalar alpha, beta;
    void *a, *b, *c;
};

/* Have the server compute the call. False means that it is left to the real routine. */
bool emulate(const struct call *call, void *caller);

/* connection.c */

struct connection {
    int socket;
    uint64_t device, inode; /* of the socket, whose descriptor the program may close and reuse */
    int process;            /* that opened the connection; 0 while it is closed */
    char *memory;
    size_t size;
    int unsent_memory; /* the descriptor of `memory`, until the server has it; or -1 */
    bool busy;
};

/* The requests that this thread has sent. */
extern _Thread_local unsigned long request_count;

/* Return this thread's connection, with `size` bytes of memory. `spare` serves if that is busy. */
struct connection *acquire(struct connection *spare, size_t size);
void exchange(struct connection *connection, const struct request *request);
void release(struct connection *connection);

/* Tell the server of a call that it does not compute. */
void notify(enum event event, const char *routine, void *caller);

/* The value of --lapack, or NULL. */
const char *lapack_path(void);

/* Print an error, and end the program. */
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* loader.c */

struct code {
    const char *path, *symbol; /* either may be "" */
    uint64_t address;          /* as the file numbers it */
    bool in_library;           /* a BLAS, a LAPACK, or this client */
};

typedef void (*function)(void);

const struct code *describe_code(void *return_address);

/* Return the routine that `caller` would have reached under `name`, without this library. */
function real_routine(const char *name, void *caller);

/* Return the routine of the library that --lapack names, or NULL. */
function replacement_routine(const char *name);

/* site.c */

/* Start a request, with everything but the flags, scalars and matrices. */
void begin_request(struct request *request, enum event event, const char *routine, void *caller);

/* python.c: both do nothing, unless a Python interpreter knows this thread */

void find_python_line(struct site *site);
void flush_python_streams(void);

#pragma GCC visibility pop

static inline void copy_text(char *target, size_t size, const char *text)
{
    while (--size && *text)
        *target++ = *text++;
    *target = '\0';
}
