# FP32 vectors: the operations of vector/common.h and of the instruction set's header. Cython is
# told that vectors are scalars, so it passes +, -, *, & and the shifts straight to the C compiler.
#
# Offers all that it declares.
# Uses no other file.

cdef extern from * nogil:
    enum:
        LANES
        ROW_VECTORS
        TILE_ROWS
        UNROLL  # how many of a step's 15 multiply-adds one iteration of the microkernel does
        HAS_FMA

    ctypedef float vfloat
    ctypedef unsigned int vbits

    vfloat load(const void* source)
    void store(void* target, vfloat x)
    vfloat load_first(const void* source, int lanes)  # the other lanes get +0, without a read
    void store_first(void* target, vfloat x, int lanes)
    vbits load_words(const uint16_t* source)
    void store_words(uint16_t* target, vbits x)
    vfloat load_fp16(const uint16_t* source)
    void store_fp16(uint16_t* target, vfloat x)  # rounds to nearest, ties to even

    vfloat splat(float x)
    vbits splat_bits(uint32_t x)
    vbits bits_of(vfloat x)
    vfloat from_bits(vbits x)
    vbits truncate_to_integer(vfloat x)
    vbits floor_to_integer(vfloat x)
    vfloat from_integer(vbits x)
    vbits shift_signed(vbits x, int places)
    vbits shift_lanes_signed(vbits x, vbits places)  # by any non-negative number of places
    vbits greatest_bytes(vbits x, vbits y)  # a lane holds four unsigned bytes
    vbits subtract_bytes(vbits x, vbits y)  # saturates at 0
    vbits least_integer(vbits x, vbits y)
    vbits greatest_integer(vbits x, vbits y)

    vfloat multiply_add(vfloat a, vfloat b, vfloat c)  # fused or not: for exact products only
    vfloat multiply_add_any_range(vfloat a, vfloat b, vfloat c)  # for products of up to 24 bits
    vfloat fused_multiply_add(vfloat a, vfloat b, vfloat c)
    vfloat round_to_zero(vfloat x)  # to an integer
    vfloat magnitude(vfloat x)
    vfloat maximum(vfloat x, vfloat y)  # unspecified for NaN

    vbits less(vfloat x, vfloat y)
    vbits at_least(vfloat x, vfloat y)
    vbits less_integer(vbits x, vbits y)
    vbits is_number(vfloat x)
    vfloat keep(vbits mask, vfloat x)  # +0 outside the mask
    vfloat choose(vbits mask, vfloat x, vfloat y)
    bint any_lane(vbits x)

    # These work on each group of four lanes.
    vfloat load_fours(const char* first, Py_ssize_t stride)  # groups lie `stride` bytes apart
    vfloat zip_low(vfloat x, vfloat y)  # x[0], y[0], x[1], y[1]
    vfloat zip_high(vfloat x, vfloat y)  # x[2], y[2], x[3], y[3]

    # These return their argument, but hide from the compiler how it was computed. The compiler
    # then keeps fewer intermediate values in registers.
    vfloat opaque(vfloat x)
    float* opaque_address(const float* address)

    void prefetch(const void* address)  # into the second-level cache


cdef inline vbits is_finite(vfloat x) noexcept nogil:
    return less(magnitude(x), splat(INFINITY))


cdef inline vfloat power_of_two(vbits exponent) noexcept nogil:
    return from_bits((exponent + splat_bits(127)) << 23)


cdef inline vfloat leading_power(vfloat x) noexcept nogil:
    """2**floor(log2|x|) for a normal x; 0 for a smaller one; inf for inf and NaN."""
    return from_bits(bits_of(x) & splat_bits(0x7f800000))


cdef inline vfloat power_over(int exponent, vfloat power) noexcept nogil:
    """2**exponent / power, for a power of two."""
    return from_bits((splat_bits(254 + exponent) << 23) - bits_of(power))
