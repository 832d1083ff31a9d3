/* AArch64 NEON: an 8 x 12 tile takes 24 of the 32 registers. */
#include <arm_neon.h>

enum { TILE_ROWS = 8, UNROLL = 1, HAS_FMA = 1 };
#define LANES 4
#include "common.h"

OPERATION vfloat multiply_add(vfloat a, vfloat b, vfloat c) { return vfmaq_f32(c, a, b); }
#define fused_multiply_add multiply_add
OPERATION vfloat maximum(vfloat x, vfloat y) { return vmaxq_f32(x, y); }

OPERATION vfloat load_fp16(const uint16_t *p) {
    return vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(p)));
}
OPERATION void store_fp16(uint16_t *p, vfloat x) {
    vst1_u16(p, vreinterpret_u16_f16(vcvt_f16_f32(x)));
}

OPERATION vfloat zip_low(vfloat x, vfloat y) { return vzip1q_f32(x, y); }
OPERATION vfloat zip_high(vfloat x, vfloat y) { return vzip2q_f32(x, y); }
