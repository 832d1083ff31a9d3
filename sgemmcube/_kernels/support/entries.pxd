# Single entries in the four precisions of the BLAS, with the same bits on every machine.
#
# Each real operation is rounded on its own. C's complex types and NumPy's do not promise that.

from libc.math cimport fabs, frexp, isfinite, ldexp


cdef struct Complex64:
    float real, imag


cdef struct Complex128:
    double real, imag


ctypedef fused Entry:
    float
    double
    Complex64
    Complex128


cdef inline Entry plus(Entry x, Entry y) noexcept nogil:
    if Entry is float or Entry is double:
        return x + y
    else:
        x.real, x.imag = x.real + y.real, x.imag + y.imag
        return x


cdef inline Entry minus(Entry x, Entry y) noexcept nogil:
    if Entry is float or Entry is double:
        return x - y
    else:
        x.real, x.imag = x.real - y.real, x.imag - y.imag
        return x


cdef inline Entry times(Entry x, Entry y) noexcept nogil:
    if Entry is float or Entry is double:
        return x * y
    else:
        x.real, x.imag = x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real
        return x


cdef inline Entry scaled(Entry x, Entry factor) noexcept nogil:
    """As `times`, but a real factor scales each part alone, so that inf * 0 cannot arise."""
    if Entry is Complex64 or Entry is Complex128:
        if factor.imag == 0:
            x.real, x.imag = x.real * factor.real, x.imag * factor.real
            return x
    return times(x, factor)


cdef inline Entry over(Entry x, Entry divisor) noexcept nogil:
    """A complex quotient is found in FP64."""
    cdef double p, q, r, s
    cdef int exponent = 0
    if Entry is float or Entry is double:
        return x / divisor
    else:
        p, q, r, s = x.real, x.imag, divisor.real, divisor.imag
        if isfinite(r) and isfinite(s):  # a divisor near 1 has its squares in range
            frexp(max(fabs(r), fabs(s)), &exponent)
        r, s = ldexp(r, -exponent), ldexp(s, -exponent)
        x.real = ldexp((p * r + q * s) / (r * r + s * s), -exponent)
        x.imag = ldexp((q * r - p * s) / (r * r + s * s), -exponent)
        return x
