/* The 15 single-precision level-3 routines, each under eight names. The table is at the end. */
#include "client.h"

#include <string.h>

/* The arguments of each family, in order, as _(kind, field of struct call). */

#define GEMM_ARGUMENTS(_, size, scale_a, scale_c)                                                  \
    _(trans, trans_a), _(trans, trans_b), _(size, m), _(size, n), _(size, k), _(scale_a, alpha),   \
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define SYMM_ARGUMENTS(_, size, scale_a, scale_c)                                                  \
    _(side, side), _(uplo, uplo), _(size, m), _(size, n), _(scale_a, alpha),                       \
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define SYRK_ARGUMENTS(_, size, scale_a, scale_c)                                                  \
    _(uplo, uplo), _(trans, trans_a), _(size, n), _(size, k), _(scale_a, alpha),                   \
    _(matrix, a), _(size, lda), _(scale_c, beta), _(matrix, c), _(size, ldc)

#define SYR2K_ARGUMENTS(_, size, scale_a, scale_c)                                                 \
    _(uplo, uplo), _(trans, trans_a), _(size, n), _(size, k), _(scale_a, alpha),                   \
    _(matrix, a), _(size, lda), _(matrix, b), _(size, ldb), _(scale_c, beta),                      \
    _(matrix, c), _(size, ldc)

#define TRMM_ARGUMENTS(_, size, scale_a, scale_c)                                                  \
    _(side, side), _(uplo, uplo), _(trans, trans_a), _(diag, diag), _(size, m), _(size, n),        \
    _(scale_a, alpha), _(matrix, a), _(size, lda), _(matrix, c), _(size, ldc)

/* Fortran passes each argument by address, and a flag as a letter of either case. */

static char letter(const char *flag, const char *choices)
{
    char upper = *flag >= 'a' && *flag <= 'z' ? *flag - 'a' + 'A' : *flag;
    return upper && strchr(choices, upper) ? upper : '?';
}

#define FORTRAN_trans(x) flags.x = letter(x, "NTC")
#define FORTRAN_uplo(x) flags.x = letter(x, "UL")
#define FORTRAN_diag(x) flags.x = letter(x, "NU")
#define FORTRAN_side(x) flags.x = letter(x, "LR")
#define FORTRAN_int32(x) x = *(int32_t *)x
#define FORTRAN_int64(x) x = *(int64_t *)x
#define FORTRAN_real(x) x = {*(float *)x, 0}
#define FORTRAN_complex(x) x = *(struct scalar *)x
#define FORTRAN_matrix(x) x = x

/* CBLAS passes by value what it can, and numbers the choices of each flag from a base. */

static char numbered(int flag, int base, const char *choices)
{
    return flag >= base && flag < base + (int)strlen(choices) ? choices[flag - base] : '?';
}

#define CBLAS_trans(x) flags.x = numbered(x, 111, "NTC")
#define CBLAS_uplo(x) flags.x = numbered(x, 121, "UL")
#define CBLAS_diag(x) flags.x = numbered(x, 131, "NU")
#define CBLAS_side(x) flags.x = numbered(x, 141, "LR")
#define CBLAS_int32(x) x = (int32_t)x
#define CBLAS_int64(x) x = x
#define CBLAS_real(x) x = {x, 0}
#define CBLAS_complex(x) x = *(struct scalar *)x
#define CBLAS_matrix(x) x = x

/* Some libraries take 64-bit integers under the 32-bit names, so all 64 bits are passed on. */
typedef int64_t cblas_int32, cblas_int64;
typedef int cblas_trans, cblas_uplo, cblas_diag, cblas_side;
typedef float cblas_real;
typedef void *cblas_complex, *cblas_matrix;

#define NAME(kind, x) x
#define FORTRAN_PARAMETER(kind, x) void *x
#define FORTRAN_FIELD(kind, x) .FORTRAN_##kind(x)
#define CBLAS_PARAMETER(kind, x) cblas_##kind x
#define CBLAS_FIELD(kind, x) .CBLAS_##kind(x)

/* C callers omit the flags' hidden lengths, so those are never read. The real routine gets 1s. */
#define FORTRAN(symbol, name, family, transposes, ...)                                             \
    EXPORT void symbol(family##_ARGUMENTS(FORTRAN_PARAMETER, __VA_ARGS__))                         \
    {                                                                                              \
        typedef void (*real)(family##_ARGUMENTS(FORTRAN_PARAMETER, __VA_ARGS__),                   \
                             size_t, size_t, size_t, size_t);                                      \
        struct call call = {#name, family, transposes, .flags.layout = 'C',                        \
                            family##_ARGUMENTS(FORTRAN_FIELD, __VA_ARGS__)};                       \
        if (!emulate(&call, CALLER))                                                               \
            ((real)real_routine(#symbol, CALLER))(family##_ARGUMENTS(NAME, __VA_ARGS__),           \
                                                  1, 1, 1, 1);                                     \
    }

#define CBLAS(symbol, name, family, transposes, ...)                                               \
    EXPORT void symbol(int layout, family##_ARGUMENTS(CBLAS_PARAMETER, __VA_ARGS__))               \
    {                                                                                              \
        typedef void (*real)(int, family##_ARGUMENTS(CBLAS_PARAMETER, __VA_ARGS__));               \
        struct call call = {#name, family, transposes, .flags.layout = numbered(layout, 101, "RC"),\
                            family##_ARGUMENTS(CBLAS_FIELD, __VA_ARGS__)};                         \
        if (!emulate(&call, CALLER))                                                               \
            ((real)real_routine(#symbol, CALLER))(layout, family##_ARGUMENTS(NAME, __VA_ARGS__));  \
    }

/* The names that begin with scipy_ are those in NumPy's and SciPy's wheels. */
#define ROUTINE(name, family, transposes, alpha, beta)                                             \
    FORTRAN(name##_,                name, family, transposes, int32, alpha, beta)                  \
    FORTRAN(name##_64_,             name, family, transposes, int64, alpha, beta)                  \
    FORTRAN(scipy_##name##_,        name, family, transposes, int32, alpha, beta)                  \
    FORTRAN(scipy_##name##_64_,     name, family, transposes, int64, alpha, beta)                  \
    CBLAS(cblas_##name,             name, family, transposes, int32, alpha, beta)                  \
    CBLAS(cblas_##name##64_,        name, family, transposes, int64, alpha, beta)                  \
    CBLAS(scipy_cblas_##name,       name, family, transposes, int32, alpha, beta)                  \
    CBLAS(scipy_cblas_##name##64_,  name, family, transposes, int64, alpha, beta)

/*      name    family trans  alpha    beta */
ROUTINE(sgemm,  GEMM,  "NTC", real,    real)
ROUTINE(ssymm,  SYMM,  "",    real,    real)
ROUTINE(ssyrk,  SYRK,  "NTC", real,    real)
ROUTINE(ssyr2k, SYR2K, "NTC", real,    real)
ROUTINE(strmm,  TRMM,  "NTC", real,    none)
ROUTINE(strsm,  TRMM,  "NTC", real,    none)
ROUTINE(cgemm,  GEMM,  "NTC", complex, complex)
ROUTINE(csymm,  SYMM,  "",    complex, complex)
ROUTINE(chemm,  SYMM,  "",    complex, complex)
ROUTINE(csyrk,  SYRK,  "NT",  complex, complex)
ROUTINE(cherk,  SYRK,  "NC",  real,    real)
ROUTINE(csyr2k, SYR2K, "NT",  complex, complex)
ROUTINE(cher2k, SYR2K, "NC",  complex, real)
ROUTINE(ctrmm,  TRMM,  "NTC", complex, none)
ROUTINE(ctrsm,  TRMM,  "NTC", complex, none)
