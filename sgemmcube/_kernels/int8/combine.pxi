# From the terms to the result, in FP64: a weighted sum, or the Chinese remainder theorem with the
# roundings of GEMMul8. Terms are added in their order, to sums that start at +0.
#
# Offers Reduction, Term, add_term, as_reduction, reduce_sums.
# Uses split.pxi.

cdef struct Term:  # see methods/_terms.py
    int32_t plane_of_a, plane_of_b
    double weight, low_weight
    double modulus  # 0 for a weighted sum, which has no low weights and no low sums


cdef struct Reduction:
    # P, the product of the moduli, as the sum of two FP64 numbers; and 1/P.
    double high, low, reciprocal


ctypedef fused Integer:
    int32_t
    float
    double


cdef Reduction as_reduction(record) except *:
    return Reduction(record.high, record.low, record.reciprocal)


cdef inline void add_term(
    Term term, const Integer* product, Py_ssize_t count, double* sums, double* low_sums
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x
    if not term.modulus:
        for i in range(count):
            sums[i] += term.weight * product[i]
        return
    for i in range(count):
        x = residue(product[i], term.modulus)
        sums[i] = fma(term.weight, x, sums[i])
        low_sums[i] = fma(term.low_weight, x, low_sums[i])


cdef inline void reduce_sums(
    Reduction p, Py_ssize_t count, double* sums, const double* low_sums
) noexcept nogil:
    """Take the nearest multiple of P off sums + low_sums, and leave the rest in `sums`."""
    cdef Py_ssize_t i
    cdef double multiple
    for i in range(count):
        multiple = nearest_integer(sums[i] * p.reciprocal)
        sums[i] = fma(-p.low, multiple, fma(-p.high, multiple, sums[i]) + low_sums[i])
