/* AVX2 with FMA and F16C: a 4 x 24 tile takes 12 of the 16 registers. */
#include <immintrin.h>

enum { TILE_ROWS = 4, UNROLL = 5, HAS_FMA = 1 };
#define LANES 8
#define VECTOR_REGISTER "x"
#include "common.h"
#include "doubles.h"

OPERATION vfloat multiply_add(vfloat a, vfloat b, vfloat c) { return _mm256_fmadd_ps(a, b, c); }
#define multiply_add_any_range multiply_add
#define fused_multiply_add multiply_add
OPERATION vfloat maximum(vfloat x, vfloat y) { return _mm256_max_ps(x, y); }
OPERATION vbits greatest_bytes(vbits x, vbits y) {
    return (vbits)_mm256_max_epu8((__m256i)x, (__m256i)y);
}
OPERATION vbits subtract_bytes(vbits x, vbits y) {
    return (vbits)_mm256_subs_epu8((__m256i)x, (__m256i)y);
}
OPERATION vbits least_integer(vbits x, vbits y) {
    return (vbits)_mm256_min_epi32((__m256i)x, (__m256i)y);
}
OPERATION vbits greatest_integer(vbits x, vbits y) {
    return (vbits)_mm256_max_epi32((__m256i)x, (__m256i)y);
}
OPERATION vfloat round_to_zero(vfloat x) { return _mm256_round_ps(x, _MM_FROUND_TO_ZERO); }
OPERATION vbits floor_to_integer(vfloat x) {
    return truncate_to_integer(_mm256_floor_ps(x));
}
OPERATION vbits shift_lanes_signed(vbits x, vbits places) {
    return (vbits)_mm256_srav_epi32((__m256i)x, (__m256i)places);
}
OPERATION int any_lane(vbits x) { return !_mm256_testz_si256((__m256i)x, (__m256i)x); }

OPERATION vfloat load_fp16(const uint16_t *p) {
    return _mm256_cvtph_ps(_mm_loadu_si128((const __m128i *)p));
}
OPERATION void store_fp16(uint16_t *p, vfloat x) {
    _mm_storeu_si128((__m128i *)p, _mm256_cvtps_ph(x, _MM_FROUND_TO_NEAREST_INT));
}

OPERATION vfloat load_fours(const char *p, ptrdiff_t stride) {
    __m256 x = _mm256_castps128_ps256(_mm_loadu_ps((const float *)p));
    return _mm256_insertf128_ps(x, _mm_loadu_ps((const float *)(p + stride)), 1);
}
OPERATION vfloat zip_low(vfloat x, vfloat y) { return _mm256_unpacklo_ps(x, y); }
OPERATION vfloat zip_high(vfloat x, vfloat y) { return _mm256_unpackhi_ps(x, y); }

OPERATION vdouble as_doubles(vhalf x) { return _mm256_cvtps_pd(x); }
OPERATION vdouble multiply_add_doubles(vdouble a, vdouble b, vdouble c) {
    return _mm256_fmadd_pd(a, b, c);
}
OPERATION vdouble maximum_doubles(vdouble x, vdouble y) { return _mm256_max_pd(x, y); }
OPERATION vdouble truncate_doubles(vdouble x) {
    return _mm256_round_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC);
}
