/* AVX-512F and BW: an 8 x 48 tile takes 24 of the 32 registers. */
#include <immintrin.h>

enum { TILE_ROWS = 8, UNROLL = 1, HAS_FMA = 1 };
#define LANES 16
#define VECTOR_REGISTER "v"
#define HAS_MASKS
#include "common.h"
#include "doubles.h"

OPERATION vfloat load_first(const void *p, int lanes) {
    return _mm512_maskz_loadu_ps((1 << lanes) - 1, p);
}
OPERATION void store_first(void *p, vfloat x, int lanes) {
    _mm512_mask_storeu_ps(p, (1 << lanes) - 1, x);
}

OPERATION vfloat multiply_add(vfloat a, vfloat b, vfloat c) { return _mm512_fmadd_ps(a, b, c); }
#define multiply_add_any_range multiply_add
#define fused_multiply_add multiply_add
OPERATION vfloat maximum(vfloat x, vfloat y) { return _mm512_max_ps(x, y); }
OPERATION vbits greatest_bytes(vbits x, vbits y) {
    return (vbits)_mm512_max_epu8((__m512i)x, (__m512i)y);
}
OPERATION vbits subtract_bytes(vbits x, vbits y) {
    return (vbits)_mm512_subs_epu8((__m512i)x, (__m512i)y);
}
OPERATION vbits least_integer(vbits x, vbits y) {
    return (vbits)_mm512_min_epi32((__m512i)x, (__m512i)y);
}
OPERATION vbits greatest_integer(vbits x, vbits y) {
    return (vbits)_mm512_max_epi32((__m512i)x, (__m512i)y);
}
OPERATION vfloat round_to_zero(vfloat x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_ZERO); }
OPERATION vbits floor_to_integer(vfloat x) {
    return (vbits)_mm512_cvt_roundps_epi32(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
}
OPERATION vbits shift_lanes_signed(vbits x, vbits places) {
    return (vbits)_mm512_srav_epi32((__m512i)x, (__m512i)places);
}
OPERATION int any_lane(vbits x) { return _mm512_test_epi32_mask((__m512i)x, (__m512i)x) != 0; }

OPERATION vfloat load_fp16(const uint16_t *p) {
    return _mm512_cvtph_ps(_mm256_loadu_si256((const __m256i *)p));
}
OPERATION void store_fp16(uint16_t *p, vfloat x) {
    _mm256_storeu_si256((__m256i *)p, _mm512_cvtps_ph(x, _MM_FROUND_TO_NEAREST_INT));
}

OPERATION vfloat load_fours(const char *p, ptrdiff_t stride) {
    __m512 x = _mm512_broadcast_f32x4(_mm_loadu_ps((const float *)p));
    for (int i = 1; i < 4; i++)
        x = _mm512_mask_broadcast_f32x4(x, 15 << 4 * i, _mm_loadu_ps((float *)(p + i * stride)));
    return x;
}
OPERATION vfloat zip_low(vfloat x, vfloat y) { return _mm512_unpacklo_ps(x, y); }
OPERATION vfloat zip_high(vfloat x, vfloat y) { return _mm512_unpackhi_ps(x, y); }

OPERATION vdouble as_doubles(vhalf x) { return _mm512_cvtps_pd(x); }
OPERATION vdouble multiply_add_doubles(vdouble a, vdouble b, vdouble c) {
    return _mm512_fmadd_pd(a, b, c);
}
OPERATION vdouble maximum_doubles(vdouble x, vdouble y) { return _mm512_max_pd(x, y); }
OPERATION vdouble truncate_doubles(vdouble x) {
    return _mm512_roundscale_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC);
}
