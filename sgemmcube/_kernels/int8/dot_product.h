/* add_dot_products(sums, a, b, vnni) adds to each lane the four products of a's unsigned bytes and
 * b's signed ones. It exists if HAS_DOT_PRODUCTS, and `vnni` may be true if cpu_has_vnni().
 *
 * VNNI has an instruction for this, which some CPUs with AVX2 or AVX-512 lack. It is written in
 * assembly so that the compiler needs no flag for it, and uses it nowhere else. */
#pragma once

#if LANES == 16
#define MULTIPLY_PAIRS(x, y) (vbits)_mm512_madd_epi16((__m512i)(x), (__m512i)(y))
#elif LANES == 8
#define MULTIPLY_PAIRS(x, y) (vbits)_mm256_madd_epi16((__m256i)(x), (__m256i)(y))
#endif

#if LANES == 16 && defined(__AVX512F__)
#define VNNI "vpdpbusd"
enum { SUBLEAF = 0, REGISTER = 2, BIT = 11 }; /* where CPUID's leaf 7 lists AVX512-VNNI */
#elif LANES == 8 && (__GNUC__ >= 12 || __clang_major__ >= 14)
#define VNNI "%{vex%} vpdpbusd"
enum { SUBLEAF = 1, REGISTER = 0, BIT = 4 }; /* and AVX-VNNI */
#endif

#ifdef VNNI
#include <cpuid.h>
static int cpu_has_vnni(void) {
    unsigned r[4];
    return __get_cpuid_count(7, SUBLEAF, r, r + 1, r + 2, r + 3) && r[REGISTER] >> BIT & 1;
}
#else
static int cpu_has_vnni(void) { return 0; }
#endif

#ifdef MULTIPLY_PAIRS
enum { HAS_DOT_PRODUCTS = 1 };
typedef uint16_t vpairs __attribute__((vector_size(4 * LANES)));
typedef int16_t vsigned_pairs __attribute__((vector_size(4 * LANES)));

OPERATION vbits add_dot_products(vbits sums, vbits a, vbits b, int vnni) {
#ifdef VNNI
    if (vnni) {
        __asm__(VNNI " %2, %1, %0"
                : "+" VECTOR_REGISTER(sums) : VECTOR_REGISTER(a), VECTOR_REGISTER(b));
        return sums;
    }
#endif
    /* Widen the even bytes to 16 bits, and the odd ones: vpmaddubsw would saturate. */
    sums += MULTIPLY_PAIRS((vpairs)a & 0xff, (vsigned_pairs)((vpairs)b << 8) >> 8);
    sums += MULTIPLY_PAIRS((vpairs)a >> 8, (vsigned_pairs)b >> 8);
    return bits_of(opaque(from_bits(sums)));
}
#else
enum { HAS_DOT_PRODUCTS = 0 };
OPERATION vbits add_dot_products(vbits sums, vbits a, vbits b, int vnni) { __builtin_trap(); }
#endif
