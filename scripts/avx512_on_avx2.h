/* The AVX-512 intrinsics that the kernel uses, for a CPU that has only AVX2: see test-avx512.sh.
 *
 * Each works on two halves with its AVX2 counterpart, and so rounds and raises flags alike. */
#include <immintrin.h>
#include <string.h>

#define EMULATED static __attribute__((noinline, unused))

typedef union { __m512 whole; __m256 half[2]; __m128 quarter[4]; float lane[16]; } Floats;
typedef union { __m512d whole; __m256d half[2]; } Doubles;
typedef union { __m512i whole; __m256i half[2]; } Integers;

/* Define emulated_NAME. Half h of its result is `of_half`, where HALF(x) is that half of x. */
#define BY_HALVES(Union, name, parameters, of_half) \
    EMULATED __typeof__((Union){0}.whole) emulated_##name parameters { \
        typedef Union Argument __attribute__((unused)); \
        Union result; \
        for (int h = 0; h < 2; h++) result.half[h] = of_half; \
        return result.whole; \
    }
#define HALF(x) (Argument){x}.half[h]
#define OF_TWO(Union, Vector, name) \
    BY_HALVES(Union, name, (Vector x, Vector y), _mm256_##name(HALF(x), HALF(y)))
#define OF_THREE(Union, Vector, name) \
    BY_HALVES(Union, name, (Vector x, Vector y, Vector z), _mm256_##name(HALF(x), HALF(y), HALF(z)))

OF_THREE(Floats, __m512, fmadd_ps)
OF_THREE(Doubles, __m512d, fmadd_pd)
OF_TWO(Floats, __m512, max_ps)
OF_TWO(Floats, __m512, unpacklo_ps)
OF_TWO(Floats, __m512, unpackhi_ps)
OF_TWO(Doubles, __m512d, max_pd)
OF_TWO(Integers, __m512i, max_epu8)
OF_TWO(Integers, __m512i, subs_epu8)
OF_TWO(Integers, __m512i, min_epi32)
OF_TWO(Integers, __m512i, max_epi32)
OF_TWO(Integers, __m512i, srav_epi32)
OF_TWO(Integers, __m512i, madd_epi16)
BY_HALVES(Floats, cvtph_ps, (__m256i x), _mm256_cvtph_ps(_mm_loadu_si128((__m128i *)&x + h)))
BY_HALVES(Doubles, cvtps_pd, (__m256 x), _mm256_cvtps_pd(_mm_loadu_ps((float *)&x + 4 * h)))

/* A rounding is an immediate operand, so these are macros. */
#define ROUND_HALVES(Union, round, x, rounding) ({ \
    Union y = {x}; \
    (Union){.half = {round(y.half[0], rounding), round(y.half[1], rounding)}}; })
#define emulated_roundscale_ps(x, rounding) ROUND_HALVES(Floats, _mm256_round_ps, x, rounding).whole
#define emulated_roundscale_pd(x, rounding) \
    ROUND_HALVES(Doubles, _mm256_round_pd, x, rounding).whole
#define emulated_cvt_roundps_epi32(x, rounding) \
    __builtin_convertvector(emulated_roundscale_ps(x, rounding), __v16si)
#define emulated_cvtps_ph(x, rounding) ({ \
    Floats y = {x}; \
    _mm256_set_m128i(_mm256_cvtps_ph(y.half[1], rounding), _mm256_cvtps_ph(y.half[0], rounding)); })

#define FOR_LANES(lanes, mask) for (int i = 0; i < lanes; i++) if ((mask) >> i & 1)

EMULATED __m512 emulated_maskz_loadu_ps(__mmask16 mask, const void *p) {
    Floats x = {0};
    FOR_LANES(16, mask) memcpy(&x.lane[i], (const char *)p + 4 * i, 4);
    return x.whole;
}
EMULATED void emulated_mask_storeu_ps(void *p, __mmask16 mask, __m512 x) {
    FOR_LANES(16, mask) memcpy((char *)p + 4 * i, (char *)&x + 4 * i, 4);
}
EMULATED __m512 emulated_mask_broadcast_f32x4(__m512 x, __mmask16 mask, __m128 four) {
    FOR_LANES(16, mask) x[i] = four[i % 4];
    return x;
}
EMULATED __m512 emulated_broadcast_f32x4(__m128 four) {
    return (Floats){.quarter = {four, four, four, four}}.whole;
}
EMULATED __m512i emulated_mask_add_epi64(__m512i others, __mmask8 mask, __m512i x, __m512i y) {
    FOR_LANES(8, mask) others[i] = (unsigned long long)x[i] + y[i];
    return others;
}
EMULATED __mmask8 emulated_test_epi64_mask(__m512i x, __m512i y) {
    __mmask8 mask = 0;
    for (int i = 0; i < 8; i++) mask |= ((x[i] & y[i]) != 0) << i;
    return mask;
}
EMULATED __mmask16 emulated_test_epi32_mask(__m512i x, __m512i y) {
    __mmask16 mask = 0;
    for (int i = 0; i < 16; i++) mask |= (((__v16si)(x & y))[i] != 0) << i;
    return mask;
}
