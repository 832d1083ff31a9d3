/* The level-3 routines in all four precisions, each under 13 names. The table is at the end. */
#include "client.h"

#include <string.h>

/* The arguments of each family, in order, as _(kind, field of struct call). */

#define GEMM_ARGUMENTS(_, scale_a, scale_c)                                                        \
    _(trans, trans_a), _(trans, trans_b), _(size, m), _(size, n), _(size, k), _(scale_a, alpha),   \
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define GEMMT_ARGUMENTS(_, scale_a, scale_c)                                                       \
    _(uplo, uplo), _(trans, trans_a), _(trans, trans_b), _(size, n), _(size, k), _(scale_a, alpha),\
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define SYMM_ARGUMENTS(_, scale_a, scale_c)                                                        \
    _(side, side), _(uplo, uplo), _(size, m), _(size, n), _(scale_a, alpha),                       \
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define SYRK_ARGUMENTS(_, scale_a, scale_c)                                                        \
    _(uplo, uplo), _(trans, trans_a), _(size, n), _(size, k), _(scale_a, alpha),                   \
    _(matrix, a), _(size, lda), _(scale_c, beta), _(matrix, c), _(size, ldc)

#define SYR2K_ARGUMENTS(_, scale_a, scale_c)                                                       \
    _(uplo, uplo), _(trans, trans_a), _(size, n), _(size, k), _(scale_a, alpha),                   \
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define TRMM_ARGUMENTS(_, scale_a, scale_c)                                                        \
    _(side, side), _(uplo, uplo), _(trans, trans_a), _(diag, diag), _(size, m), _(size, n),        \
    _(scale_a, alpha), _(matrix, a), _(size, lda), _(matrix, c), _(size, ldc)

#define TRSM_ARGUMENTS TRMM_ARGUMENTS

/* Fortran passes each argument by address, and a flag as a letter of either case. */

enum { MOST_ARGUMENTS = 13 };

static inline char letter(const char *flag, const char *choices)
{
    char upper = *flag >= 'a' && *flag <= 'z' ? *flag - 'a' + 'A' : *flag;
    return is_among(upper, choices) ? upper : '?';
}

#define FORTRAN_trans(x) flags.x = letter(x, "NTCR")
#define FORTRAN_uplo(x) flags.x = letter(x, "UL")
#define FORTRAN_diag(x) flags.x = letter(x, "NU")
#define FORTRAN_side(x) flags.x = letter(x, "LR")
#define FORTRAN_size(x) x = spelling->is_wide ? *(int64_t *)x : *(int32_t *)x
#define FORTRAN_s(x) x = {*(float *)x, 0}
#define FORTRAN_d(x) x = {*(double *)x, 0}
#define FORTRAN_c(x) x = {((float *)x)[0], ((float *)x)[1]}
#define FORTRAN_z(x) x = {((double *)x)[0], ((double *)x)[1]}
#define FORTRAN_matrix(x) x = x

#define NAME(kind, x) x
#define FORTRAN_VARIABLE(kind, x) *x = *words++
#define FORTRAN_PARAMETER(kind, x) void *
#define FORTRAN_FIELD(kind, x) .FORTRAN_##kind(x)

/* C callers omit the flags' hidden lengths, so those are never read. The real routine gets 1s. */
#define FORTRAN_ROUTINE(name, family, transposes, ...)                                             \
    static void fortran_##name(const struct spelling *spelling, void *caller, void **words)        \
    {                                                                                              \
        typedef void (*own)(family##_ARGUMENTS(FORTRAN_PARAMETER, __VA_ARGS__),                    \
                            size_t, size_t, size_t, size_t);                                       \
        void family##_ARGUMENTS(FORTRAN_VARIABLE, __VA_ARGS__);                                    \
        struct call call = {#name, family, transposes, .flags.layout = 'C',                        \
                            family##_ARGUMENTS(FORTRAN_FIELD, __VA_ARGS__)};                       \
        own real = (own)dispatch(&call, spelling->symbol, caller);                                 \
        if (real)                                                                                  \
            real(family##_ARGUMENTS(NAME, __VA_ARGS__), 1, 1, 1, 1);                               \
    }

typedef void fortran_routine(const struct spelling *spelling, void *caller, void **words);

__attribute__((noinline, no_sanitize_address))
static struct any_result enter(fortran_routine *routine, const struct spelling *spelling,
                               void *caller, const double floats[8], void *first, va_list rest)
{
    function foreign = spelling->is_bare ? foreign_function(spelling, caller) : NULL;
    if (foreign)
        return forward(foreign, floats, first, rest);
    void *words[MOST_ARGUMENTS];
    words[0] = first;
#pragma GCC unroll 16
    for (int i = 1; i < MOST_ARGUMENTS; i++) /* a routine that has fewer ignores the rest */
        words[i] = va_arg(rest, void *);
    routine(spelling, caller, words);
    return (struct any_result){0};
}

#define FORTRAN(symbol, is_wide, is_bare, name)                                                    \
    EXPORT struct any_result symbol(ANY_PARAMETERS)                                                \
    {                                                                                              \
        static const struct spelling spelling = {#symbol, #name "_", is_wide, is_bare};            \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        struct any_result result = enter(fortran_##name, &spelling, CALLER, ANY_ARGUMENTS(rest));  \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

/* CBLAS passes by value what it can, and numbers the choices of each flag from a base. */

static inline char numbered(int flag, int base, const char *choices)
{
    return flag >= base && flag < base + (int)strlen(choices) ? choices[flag - base] : '?';
}

#define CBLAS_trans(x) flags.x = numbered(x, 111, "NTCR")
#define CBLAS_uplo(x) flags.x = numbered(x, 121, "UL")
#define CBLAS_diag(x) flags.x = numbered(x, 131, "NU")
#define CBLAS_side(x) flags.x = numbered(x, 141, "LR")
#define CBLAS_size(x) x = is_wide ? x : (int32_t)x
#define CBLAS_s(x) x = {x, 0}
#define CBLAS_d(x) x = {x, 0}
#define CBLAS_c FORTRAN_c
#define CBLAS_z FORTRAN_z
#define CBLAS_matrix(x) x = x

/* Some libraries take 64-bit integers under the 32-bit names, so all 64 bits are passed on. */
typedef int64_t cblas_size;
typedef int cblas_trans, cblas_uplo, cblas_diag, cblas_side;
typedef float cblas_s;
typedef double cblas_d;
typedef void *cblas_c, *cblas_z, *cblas_matrix;

#define CBLAS_PARAMETER(kind, x) cblas_##kind x
#define CBLAS_FIELD(kind, x) .CBLAS_##kind(x)

#define CBLAS(symbol, has_wide_integers, name, family, transposes, ...)                            \
    EXPORT void symbol(int layout, family##_ARGUMENTS(CBLAS_PARAMETER, __VA_ARGS__))               \
    {                                                                                              \
        typedef void (*own)(int, family##_ARGUMENTS(CBLAS_PARAMETER, __VA_ARGS__));                \
        bool is_wide = has_wide_integers;                                                          \
        struct call call = {#name, family, transposes, .flags.layout = numbered(layout, 101, "RC"),\
                            family##_ARGUMENTS(CBLAS_FIELD, __VA_ARGS__)};                         \
        own real = (own)dispatch(&call, #symbol, CALLER);                                          \
        if (real)                                                                                  \
            real(layout, family##_ARGUMENTS(NAME, __VA_ARGS__));                                   \
    }

#define ROUTINE(name, CAPITALS, ...)                                                               \
    FORTRAN_ROUTINE(name, __VA_ARGS__)                                                             \
    FORTRAN_SPELLINGS(FORTRAN, name, CAPITALS, name)                                               \
    CBLAS(cblas_##name,            false, name, __VA_ARGS__)                                       \
    CBLAS(cblas_##name##64_,       true,  name, __VA_ARGS__)                                       \
    CBLAS(cblas_##name##_64,       true,  name, __VA_ARGS__)                                       \
    CBLAS(scipy_cblas_##name,      false, name, __VA_ARGS__)                                       \
    CBLAS(scipy_cblas_##name##64_, true,  name, __VA_ARGS__)

/* The table, for the letters of one real precision and of its complex counterpart. */
#define ROUTINES(r, R, c, C)                                                                       \
    /*      names                 family trans   alpha beta */                                     \
    ROUTINE(r##gemm,   R##GEMM,   GEMM,  "NTCR", r,    r)                                          \
    ROUTINE(r##gemmt,  R##GEMMT,  GEMMT, "NTCR", r,    r)                                          \
    ROUTINE(r##gemmtr, R##GEMMTR, GEMMT, "NTCR", r,    r)                                          \
    ROUTINE(r##symm,   R##SYMM,   SYMM,  "",     r,    r)                                          \
    ROUTINE(r##syrk,   R##SYRK,   SYRK,  "NTCR", r,    r)                                          \
    ROUTINE(r##syr2k,  R##SYR2K,  SYR2K, "NTCR", r,    r)                                          \
    ROUTINE(r##trmm,   R##TRMM,   TRMM,  "NTCR", r,    none)                                       \
    ROUTINE(r##trsm,   R##TRSM,   TRSM,  "NTCR", r,    none)                                       \
    ROUTINE(c##gemm,   C##GEMM,   GEMM,  "NTCR", c,    c)                                          \
    ROUTINE(c##gemmt,  C##GEMMT,  GEMMT, "NTCR", c,    c)                                          \
    ROUTINE(c##gemmtr, C##GEMMTR, GEMMT, "NTCR", c,    c)                                          \
    ROUTINE(c##symm,   C##SYMM,   SYMM,  "",     c,    c)                                          \
    ROUTINE(c##hemm,   C##HEMM,   SYMM,  "",     c,    c)                                          \
    ROUTINE(c##syrk,   C##SYRK,   SYRK,  "NT",   c,    c)                                          \
    ROUTINE(c##herk,   C##HERK,   SYRK,  "NC",   r,    r)                                          \
    ROUTINE(c##syr2k,  C##SYR2K,  SYR2K, "NT",   c,    c)                                          \
    ROUTINE(c##her2k,  C##HER2K,  SYR2K, "NC",   c,    r)                                          \
    ROUTINE(c##trmm,   C##TRMM,   TRMM,  "NTCR", c,    none)                                       \
    ROUTINE(c##trsm,   C##TRSM,   TRSM,  "NTCR", c,    none)

ROUTINES(s, S, c, C)
ROUTINES(d, D, z, Z)
