/* The direction of rounding and the inexact flag. Each use is a barrier to loads and stores.
 *
 * On x86, <fenv.h> would also set the x87 unit's, which takes a twentieth of a tile's time. */
#pragma once

#define IN_ORDER(statement) \
    do { __asm__ volatile("" ::: "memory"); statement; __asm__ volatile("" ::: "memory"); } while (0)

#ifdef __SSE2__
#include <xmmintrin.h>
#define SET_ROUNDING(zero) _MM_SET_ROUNDING_MODE(zero ? _MM_ROUND_TOWARD_ZERO : _MM_ROUND_NEAREST)
#define CLEAR_INEXACT() _mm_setcsr(_mm_getcsr() & ~_MM_EXCEPT_INEXACT)
#define TEST_INEXACT() (_mm_getcsr() & _MM_EXCEPT_INEXACT)
#else
#include <fenv.h>
#define SET_ROUNDING(zero) fesetround(zero ? FE_TOWARDZERO : FE_TONEAREST)
#define CLEAR_INEXACT() feclearexcept(FE_INEXACT)
#define TEST_INEXACT() fetestexcept(FE_INEXACT)
#endif

static inline void round_toward_zero(int toward_zero) { IN_ORDER(SET_ROUNDING(toward_zero)); }
static inline void clear_inexact_flag(void) { IN_ORDER(CLEAR_INEXACT()); }
static inline int inexact_flag(void) {
    int raised;
    IN_ORDER(raised = TEST_INEXACT());
    return raised != 0;
}

/* The default mode rounds to nearest, keeps subnormals and traps nothing. */
#ifdef __SSE2__
typedef unsigned FloatMode;
#define SWAP_IN_DEFAULT(saved) *saved = _mm_getcsr(); _mm_setcsr(_MM_MASK_MASK)
#define RESTORE(saved) _mm_setcsr(*saved)
#else
typedef fenv_t FloatMode;
#define SWAP_IN_DEFAULT(saved) fegetenv(saved); fesetenv(FE_DFL_ENV)
#define RESTORE(saved) fesetenv(saved)
#endif

static inline void enter_default_mode(FloatMode *saved) { IN_ORDER(SWAP_IN_DEFAULT(saved)); }
static inline void restore_mode(const FloatMode *saved) { IN_ORDER(RESTORE(saved)); }
