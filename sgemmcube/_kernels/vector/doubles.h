/* FP64 vectors, of half as many lanes, in the operations that every instruction set spells alike.
 *
 * A set's header names the rest: as_doubles, multiply_add_doubles, maximum_doubles and
 * truncate_doubles. None of those may raise the inexact flag for an exact result, nor the last one
 * at all. */
#pragma once

enum { DOUBLE_LANES = LANES / 2 };

typedef double vdouble __attribute__((vector_size(4 * LANES)));
typedef uint64_t vlong __attribute__((vector_size(4 * LANES)));
typedef float vhalf __attribute__((vector_size(2 * LANES)));

OPERATION vhalf load_half(const float *p) { vhalf x; memcpy(&x, p, sizeof x); return x; }
OPERATION void store_doubles(double *p, vdouble x) { memcpy(p, &x, sizeof x); }
OPERATION void store_as_floats(float *p, vdouble x) {
    vhalf y = __builtin_convertvector(x, vhalf); memcpy(p, &y, sizeof y);
}

OPERATION vdouble splat_double(double x) { return x - (vdouble){0}; }
OPERATION vlong splat_long(uint64_t x) { return x + (vlong){0}; }
OPERATION vlong long_bits_of(vdouble x) { return (vlong)x; }
OPERATION vdouble from_long_bits(vlong x) { return (vdouble)x; }
OPERATION vdouble magnitude_doubles(vdouble x) { return (vdouble)((vlong)x & INT64_MAX); }

OPERATION vlong less_doubles(vdouble x, vdouble y) { return (vlong)(x < y); }
OPERATION vdouble keep_doubles(vlong mask, vdouble x) { return (vdouble)(mask & (vlong)x); }
OPERATION vdouble choose_doubles(vlong mask, vdouble x, vdouble y) {
    return (vdouble)((mask & (vlong)x) | (~mask & (vlong)y));
}
OPERATION vlong add_one_if(vlong x, vlong bits, uint64_t bit) {
#if LANES == 16 /* GCC does not find the masked form */
    __mmask8 set = _mm512_test_epi64_mask((__m512i)bits, (__m512i)splat_long(bit));
    return (vlong)_mm512_mask_add_epi64((__m512i)x, set, (__m512i)x, (__m512i)splat_long(1));
#else
    return x - (vlong)((bits & bit) == bit);
#endif
}
OPERATION int any_double_lane(vlong x) { return any_lane((vbits)x); }
