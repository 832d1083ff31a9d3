/* One level-3 call: find its matrices' shapes, check it, choose where it goes, and copy it to
 * the server and back. */
#include "client.h"

#include <errno.h>
#include <string.h>

enum { A, B, C };

/* A larger call outlasts the polling for its reply, and may want every CPU for its threads. */
enum { MOST_QUICK_FLOPS = 1 << 22 };

/* A matrix as the program stores it. One that the routine lacks has no rows. */
struct matrix {
    char *entries;
    int64_t stride, rows, columns;
};

static struct matrix stored(void *entries, int64_t stride, char trans, int64_t m, int64_t n)
{
    return trans == 'N' || trans == 'R' ? (struct matrix){entries, stride, m, n}
                                        : (struct matrix){entries, stride, n, m};
}

/* Fill in the shapes, and return the length of the product's sums. */
static int64_t find_matrices(const struct call *call, struct matrix matrices[3])
{
    struct flags flags = call->flags;
    int64_t m = call->m, n = call->n, k = call->k;
    switch (call->family) {
    case GEMMT:
        m = n;
        /* fall through */
    case GEMM:
        matrices[A] = stored(call->a, call->lda, flags.trans_a, m, k);
        matrices[B] = stored(call->b, call->ldb, flags.trans_b, k, n);
        break;
    case SYMM:
        matrices[B] = stored(call->b, call->ldb, 'N', m, n);
        /* fall through */
    case TRMM:
    case TRSM:
        k = flags.side == 'L' ? m : n;
        matrices[A] = stored(call->a, call->lda, 'N', k, k);
        break;
    case SYR2K:
        matrices[B] = stored(call->b, call->ldb, flags.trans_a, n, k);
        /* fall through */
    case SYRK:
        m = n;
        matrices[A] = stored(call->a, call->lda, flags.trans_a, n, k);
        break;
    }
    matrices[C] = stored(call->c, call->ldc, 'N', m, n);
    return k;
}

/* The number of entries that lie together in memory: a column's, or else a row's. */
static int64_t run_length(const struct call *call, const struct matrix *x)
{
    return call->flags.layout == 'C' ? x->rows : x->columns;
}

static bool is_valid(const struct call *call, const struct matrix matrices[3])
{
    for (const struct matrix *x = matrices; x < matrices + 3; x++)
        if (x->rows < 0 || x->columns < 0 || x->stride < run_length(call, x))
            return false;
    struct flags x = call->flags;
    return x.layout != '?' && x.trans_b != '?' && x.side != '?' && x.uplo != '?' && x.diag != '?'
           && (!x.trans_a || is_among(x.trans_a, call->transposes));
}

static bool is_zero(struct scalar x)
{
    return x.real == 0 && x.imag == 0;
}

static size_t entry_size(const struct call *call)
{
    size_t part = is_double(call->routine) ? sizeof(double) : sizeof(float);
    return is_complex(call->routine) ? 2 * part : part;
}

/* Those of the real products that the server would make, so that the two kinds of call compare. */
static uint64_t flops(const struct call *call, const struct matrix *c, uint64_t k)
{
    uint64_t each = call->family == TRSM ? 1 : call->family == SYR2K ? 4 : 2;
    return each * (is_complex(call->routine) ? 4 : 1) * c->rows * c->columns * k;
}

/* Place the matrices one after another, and return the bytes that they take. */
static size_t place(const struct call *call, const struct matrix matrices[3],
                    struct placement placements[3])
{
    size_t end = 0;
    for (int i = A; i <= C; i++) {
        const struct matrix *x = &matrices[i];
        if (x->rows && x->columns > INT64_MAX / CACHE_LINE / x->rows)
            fail("a matrix of %s is too large for any memory", call->routine);
        placements[i] = (struct placement){end, x->rows, x->columns};
        end += (x->rows * x->columns * entry_size(call) + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    }
    return end;
}

enum direction { TO_SERVER, TO_PROGRAM };

/* Copy a matrix, or only its triangle `uplo`, between the program and the shared memory. */
static void copy(const struct call *call, const struct matrix *x, char *shared, char uplo,
                 enum direction direction)
{
    size_t size = entry_size(call), length = run_length(call, x);
    size_t runs = call->flags.layout == 'C' ? x->columns : x->rows;
    if (!uplo && (size_t)x->stride == length && runs) { /* without padding, it is one run */
        length *= runs;
        runs = 1;
    }
    bool ends_at_diagonal = (uplo == 'U') == (call->flags.layout == 'C');
    for (size_t run = 0; run < runs; run++) {
        size_t first = uplo && !ends_at_diagonal ? run : 0;
        size_t end = uplo && ends_at_diagonal ? run + 1 : length;
        char *own = x->entries + (run * x->stride + first) * size;
        char *copied = shared + (run * length + first) * size;
        if (direction == TO_SERVER)
            memcpy(copied, own, (end - first) * size);
        else
            memcpy(own, copied, (end - first) * size);
    }
}

static void compute(enum event event, const struct call *call, const struct matrix matrices[3],
                    uint64_t work, void *caller)
{
    int programs_errno = errno;
    struct request request;
    begin_request(&request, event, call->routine, caller);
    request.flags = call->flags;
    request.alpha = call->alpha;
    request.beta = call->beta;

    struct connection spare, *connection = acquire(&spare, place(call, matrices, request.matrices));
    char *shared[3];
    for (int i = A; i <= C; i++)
        shared[i] = connection->memory + request.matrices[i].offset;

    bool is_rank_update = call->family == SYRK || call->family == SYR2K || call->family == GEMMT;
    char triangle_of_a = is_rank_update ? 0 : call->flags.uplo;
    char triangle_of_c = is_rank_update ? call->flags.uplo : 0;
    copy(call, &matrices[A], shared[A], triangle_of_a, TO_SERVER);
    copy(call, &matrices[B], shared[B], 0, TO_SERVER);
    if (call->family == TRMM || call->family == TRSM || !is_zero(call->beta))
        copy(call, &matrices[C], shared[C], triangle_of_c, TO_SERVER);
    exchange(connection, &request, work < MOST_QUICK_FLOPS);
    copy(call, &matrices[C], shared[C], triangle_of_c, TO_PROGRAM);
    release(connection);
    errno = programs_errno;
}

/* A program may find one of our names, by dlsym or a weak reference, that none of its libraries
 * has. The server then does all that the real routine would have done. */
static void stand_in(const struct call *call, struct matrix matrices[3], bool has_product,
                     const char *symbol, void *caller)
{
    if (!is_valid(call, matrices)) {
        warn_that("called %s with an invalid argument", symbol);
        return;
    }
    if (!matrices[C].rows || !matrices[C].columns)
        return;
    if (!is_served())
        fail("none of its libraries defines %s", symbol);
    if (!has_product)
        matrices[A] = matrices[B] = (struct matrix){0};
    compute(has_product ? NATIVE : SCALE, call, matrices, 0, caller);
}

function dispatch(const struct call *call, const char *symbol, void *caller)
{
    struct matrix matrices[3] = {0};
    const struct matrix *c = &matrices[C];
    int64_t k = find_matrices(call, matrices), least = settings()->min_size;
    bool has_product = c->rows && c->columns && k && !is_zero(call->alpha);
    bool stays_fp64 = is_double(call->routine) && !settings()->fp64;

    if (has_product && !is_valid(call, matrices)) {
        if (!stays_fp64) /* the real routine might accept it after all */
            notify(INVALID, call->routine, caller, 0);
    } else if (has_product && (stays_fp64 || c->rows < least || c->columns < least || k < least)) {
        count_native(stays_fp64 ? FP64 : SMALL, call->routine, caller, flops(call, c, k));
    } else if (has_product && is_served()) {
        compute(COMPUTE, call, matrices, flops(call, c, k), caller);
        return NULL;
    }
    function real = real_routine(symbol, caller);
    if (!real)
        stand_in(call, matrices, has_product, symbol, caller);
    return real;
}
