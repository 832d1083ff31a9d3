/* The vector operations that GCC and Clang spell alike on every instruction set.
 *
 * A set's header defines LANES, TILE_ROWS, UNROLL and HAS_FMA, includes this file, and names the
 * rest of those in inner/simd/floats.pxi. It may also define VECTOR_REGISTER, the assembler's
 * constraint for a vector register; and HAS_MASKS, if it has its own load_first and store_first. */
#pragma once
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define OPERATION static inline __attribute__((always_inline))

enum { ROW_VECTORS = 16 / LANES }; /* in a row of a fractal */

typedef float vfloat __attribute__((vector_size(4 * LANES)));
typedef int32_t vint __attribute__((vector_size(4 * LANES)));
typedef uint32_t vbits __attribute__((vector_size(4 * LANES)));
typedef uint8_t vbytes __attribute__((vector_size(4 * LANES)));
typedef uint16_t vword __attribute__((vector_size(2 * LANES)));

/* No access needs alignment: users' arrays may have none. */
OPERATION vfloat load(const void *p) { vfloat x; memcpy(&x, p, sizeof x); return x; }
OPERATION void store(void *p, vfloat x) { memcpy(p, &x, sizeof x); }
#ifndef HAS_MASKS
OPERATION vfloat load_first(const void *p, int lanes) {
    vfloat x = {0};
    for (int i = 0; i < LANES; i++) if (i < lanes) memcpy((float *)&x + i, (char *)p + 4 * i, 4);
    return x;
}
OPERATION void store_first(void *p, vfloat x, int lanes) {
    for (int i = 0; i < LANES; i++) if (i < lanes) memcpy((char *)p + 4 * i, (float *)&x + i, 4);
}
#endif
OPERATION vbits load_words(const uint16_t *p) {
    vword w; memcpy(&w, p, sizeof w); return __builtin_convertvector(w, vbits);
}
OPERATION void store_words(uint16_t *p, vbits x) {
    vword w = __builtin_convertvector(x, vword); memcpy(p, &w, sizeof w);
}

OPERATION vfloat splat(float x) { return x - (vfloat){0}; }
OPERATION vbits splat_bits(uint32_t x) { return x + (vbits){0}; }
OPERATION vbits bits_of(vfloat x) { return (vbits)x; }
OPERATION vfloat from_bits(vbits x) { return (vfloat)x; }
OPERATION vfloat magnitude(vfloat x) { return (vfloat)((vbits)x & 0x7fffffff); }

/* Integers are two's complement in a vbits, so that their sums may wrap. */
OPERATION vbits truncate_to_integer(vfloat x) { return (vbits)__builtin_convertvector(x, vint); }
OPERATION vfloat from_integer(vbits x) { return __builtin_convertvector((vint)x, vfloat); }
OPERATION vbits shift_signed(vbits x, int places) { return (vbits)((vint)x >> places); }

/* A comparison gives all ones where it holds, and never holds for NaN. */
OPERATION vbits less(vfloat x, vfloat y) { return (vbits)(x < y); }
OPERATION vbits at_least(vfloat x, vfloat y) { return (vbits)(x >= y); }
OPERATION vbits less_integer(vbits x, vbits y) { return (vbits)((vint)x < (vint)y); }
OPERATION vbits is_number(vfloat x) { return (vbits)(x == x); }
OPERATION vfloat keep(vbits mask, vfloat x) { return (vfloat)(mask & (vbits)x); }
OPERATION vfloat choose(vbits mask, vfloat x, vfloat y) {
    return (vfloat)((mask & (vbits)x) | (~mask & (vbits)y));
}
OPERATION int any_lane(vbits x);

#ifdef VECTOR_REGISTER
OPERATION vfloat opaque(vfloat x) { __asm__("" : "+" VECTOR_REGISTER(x)); return x; }
#else
OPERATION vfloat opaque(vfloat x) { return x; }
#endif
OPERATION float *opaque_address(const float *p) { __asm__("" : "+r"(p)); return (float *)p; }

OPERATION void prefetch(const void *p) { __builtin_prefetch(p, 0, 2); }
