/* Any CPU: generic 128-bit vectors, which the compiler maps onto what its baseline has. */
#include <math.h>

enum { TILE_ROWS = 4, UNROLL = 1, HAS_FMA = 0 };
#define LANES 4
#include "common.h"
#include "doubles.h"

OPERATION vfloat multiply_add(vfloat a, vfloat b, vfloat c) { return a * b + c; }

/* FP64 sums go two lanes at a time, since vectors wider than the CPU's are kept on the stack. */
typedef double vwide __attribute__((vector_size(8 * LANES)));
OPERATION vdouble widened(vfloat x, int first) {
    vwide all = __builtin_convertvector(x, vwide);
    return (vdouble){all[first], all[first + 1]};
}
OPERATION vdouble sum_in_doubles(vfloat a, vfloat b, vfloat c, int first) {
    return widened(a, first) * widened(b, first) + widened(c, first);
}
OPERATION vfloat narrowed(vdouble low, vdouble high) {
    return __builtin_convertvector((vwide){low[0], low[1], high[0], high[1]}, vfloat);
}

/* If the product has at most 24 bits, rounding the sum twice changes nothing. */
OPERATION vfloat multiply_add_any_range(vfloat a, vfloat b, vfloat c) {
    return narrowed(sum_in_doubles(a, b, c, 0), sum_in_doubles(a, b, c, 2));
}

static __attribute__((noinline, cold)) vfloat fmaf_by_lane(vfloat a, vfloat b, vfloat c) {
    for (int i = 0; i < LANES; i++) c[i] = fmaf(a[i], b[i], c[i]);
    return c;
}

/* With a wider product, rounding twice can be wrong only if the FP64 sum is a tie in FP32: it then
 * ends in 28 zeros, and FP32 does not hold it. That is rare, and fmaf can be very slow. */
static __attribute__((noinline)) vfloat fused_multiply_add(vfloat a, vfloat b, vfloat c) {
    vdouble sums[2] = {sum_in_doubles(a, b, c, 0), sum_in_doubles(a, b, c, 2)};
    vfloat rounded = narrowed(sums[0], sums[1]);
    for (int i = 0; i < LANES; i++) {
        vdouble sum = sums[i / 2];
        if (long_bits_of(sum)[i % 2] << 36 == 0 && rounded[i] != sum[i % 2])
            return fmaf_by_lane(a, b, c);
    }
    return rounded;
}

OPERATION vfloat maximum(vfloat x, vfloat y) { return choose(less(x, y), y, x); }
OPERATION vbits greatest_bytes(vbits x, vbits y) {
    return bits_of(choose((vbits)((vbytes)x < (vbytes)y), from_bits(y), from_bits(x)));
}
OPERATION vbits subtract_bytes(vbits x, vbits y) {
    return (vbits)((vbytes)greatest_bytes(x, y) - (vbytes)y);
}
OPERATION vbits least_integer(vbits x, vbits y) {
    return bits_of(choose((vbits)((vint)x < (vint)y), from_bits(x), from_bits(y)));
}
OPERATION vbits greatest_integer(vbits x, vbits y) { return x ^ y ^ least_integer(x, y); }
OPERATION vfloat round_to_zero(vfloat x) {
    vbits has_fraction = less(magnitude(x), splat(0x1p23f));
    return choose(has_fraction, from_integer(truncate_to_integer(keep(has_fraction, x))), x);
}
OPERATION vbits floor_to_integer(vfloat x) {
    return truncate_to_integer(x) + less(x, round_to_zero(x));
}
OPERATION vbits shift_lanes_signed(vbits x, vbits places) {
    return (vbits)((vint)x >> (vint)least_integer(places, splat_bits(31)));
}
OPERATION int any_lane(vbits x) { return (x[0] | x[1] | x[2] | x[3]) != 0; }

enum { BIAS_GAP = (127 - 15) << 23 };

OPERATION vfloat load_fp16(const uint16_t *p) {
    vbits word = load_words(p), size = word & 0x7fff;
    vbits normal = ((size << 13) + BIAS_GAP) | ((vbits)((vint)size >= 0x7c00) & 0x7f800000);
    vfloat subnormal = from_integer(size) * 0x1p-24f;
    vfloat x = choose((vbits)((vint)size < 0x0400), subnormal, from_bits(normal));
    return from_bits(bits_of(x) | (word & 0x8000) << 16);
}

OPERATION void store_fp16(uint16_t *p, vfloat x) {
    vfloat size = magnitude(x);
    vbits bits = bits_of(size);
    vbits normal = (bits - BIAS_GAP + 0x0fff + (bits >> 13 & 1)) >> 13;
    /* Beside 0.5, an FP32 addition rounds to multiples of 2**-24: FP16's subnormal grid. */
    vbits subnormal = bits_of(size + 0.5f) - bits_of(splat(0.5f));
    vbits special = 0x7c00 | (~is_number(x) & 0x0200);
    vbits small = less(size, splat(0x1p-14f)), finite = less(size, splat(65520));
    vbits word = (small & subnormal) | (finite & ~small & normal) | (~finite & special);
    store_words(p, word | (bits_of(x) >> 16 & 0x8000));
}

OPERATION vfloat load_fours(const char *p, ptrdiff_t stride) { return load(p); }
OPERATION vfloat zip_low(vfloat x, vfloat y) { return (vfloat){x[0], y[0], x[1], y[1]}; }
OPERATION vfloat zip_high(vfloat x, vfloat y) { return (vfloat){x[2], y[2], x[3], y[3]}; }

OPERATION vdouble as_doubles(vhalf x) { return __builtin_convertvector(x, vdouble); }
OPERATION vdouble multiply_add_doubles(vdouble a, vdouble b, vdouble c) { return a * b + c; }
OPERATION vdouble maximum_doubles(vdouble x, vdouble y) {
    return choose_doubles(less_doubles(x, y), y, x);
}
OPERATION vdouble truncate_doubles(vdouble x) {
    vdouble size = magnitude_doubles(x);
    vlong fraction = splat_long((1ull << 52) - 1) >> (((long_bits_of(size) >> 52) - 1023) & 63);
    fraction &= less_doubles(size, splat_double(0x1p52));
    return keep_doubles(~fraction & ~less_doubles(size, splat_double(1)), x);
}
