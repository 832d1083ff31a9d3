/* AArch64 NEON: an 8 x 12 tile takes 24 of the 32 registers. */
#include <arm_neon.h>

enum { TILE_ROWS = 8, UNROLL = 1, HAS_FMA = 1 };
#define LANES 4
#define VECTOR_REGISTER "w"
#include "common.h"
#include "doubles.h"

OPERATION vfloat multiply_add(vfloat a, vfloat b, vfloat c) { return vfmaq_f32(c, a, b); }
#define multiply_add_any_range multiply_add
#define fused_multiply_add multiply_add
OPERATION vfloat maximum(vfloat x, vfloat y) { return vmaxq_f32(x, y); }
OPERATION vbits greatest_bytes(vbits x, vbits y) {
    return (vbits)vmaxq_u8((uint8x16_t)x, (uint8x16_t)y);
}
OPERATION vbits subtract_bytes(vbits x, vbits y) {
    return (vbits)vqsubq_u8((uint8x16_t)x, (uint8x16_t)y);
}
OPERATION vbits least_integer(vbits x, vbits y) { return (vbits)vminq_s32((vint)x, (vint)y); }
OPERATION vbits greatest_integer(vbits x, vbits y) { return (vbits)vmaxq_s32((vint)x, (vint)y); }
OPERATION vfloat round_to_zero(vfloat x) { return vrndq_f32(x); }
OPERATION vbits floor_to_integer(vfloat x) { return (vbits)vcvtmq_s32_f32(x); }
OPERATION vbits shift_lanes_signed(vbits x, vbits places) {
    return (vbits)((vint)x >> (vint)least_integer(places, splat_bits(31)));
}
OPERATION int any_lane(vbits x) { return vmaxvq_u32(x) != 0; }

OPERATION vfloat load_fp16(const uint16_t *p) {
    return vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(p)));
}
OPERATION void store_fp16(uint16_t *p, vfloat x) {
    vst1_u16(p, vreinterpret_u16_f16(vcvt_f16_f32(x)));
}

OPERATION vfloat load_fours(const char *p, ptrdiff_t stride) { return load(p); }
OPERATION vfloat zip_low(vfloat x, vfloat y) { return vzip1q_f32(x, y); }
OPERATION vfloat zip_high(vfloat x, vfloat y) { return vzip2q_f32(x, y); }

OPERATION vdouble as_doubles(vhalf x) { return vcvt_f64_f32(x); }
OPERATION vdouble multiply_add_doubles(vdouble a, vdouble b, vdouble c) {
    return vfmaq_f64(c, a, b);
}
OPERATION vdouble maximum_doubles(vdouble x, vdouble y) { return vmaxq_f64(x, y); }
OPERATION vdouble truncate_doubles(vdouble x) { return vrndq_f64(x); }
