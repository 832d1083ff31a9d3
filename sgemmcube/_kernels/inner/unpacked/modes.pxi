# The modes' order of sums on the unpacked routes: first on vectors, then on scalars.
#
# Offers in_callers_order, add_block, add_block_to_planes, add_block_to_dot, finish_dot.
# Uses floats.pxi, terms.pxi.
#
# With a block's terms HH, LH and HL, and the scale s:
#   elementwise   c = ((c + HH) + LH / s) + HL / s
#   reordered     c = c + ((LH / s + HL / s) + HH)
#   termwise      each term has its own sum, group by group; C = (sum HH + sum LH / s) + sum HL / s
# The route PACKED has the same orders on whole planes, in outer/tasks/modes.pxi.

cdef inline Terms in_callers_order(Terms terms, bint transposed) noexcept nogil:
    """In the transpose of a product, the two corrections have changed places."""
    return Terms(terms.hh, terms.hl, terms.lh) if transposed else terms


# On vectors, for the routes ONE_STEP, TINY_STACK and FEW_ROWS.

cdef inline vfloat add_block(vfloat c, Terms block, float weight, Mode mode) noexcept nogil:
    """Add a block's terms to one sum. For a single block and c = +0, this is termwise too."""
    cdef vfloat w = splat(weight)
    if mode == REORDERED:
        return c + multiply_add(w, block.lh + block.hl, block.hh)
    return multiply_add(w, block.hl, multiply_add(w, block.lh, c + block.hh))


cdef inline void add_block_to_planes(
    float* sums, Py_ssize_t plane_size, Terms block, const Unpacked* product
) noexcept nogil:
    """Add one of many blocks. The driver joins termwise's groups, as on the route PACKED."""
    if product.mode == TERMWISE:
        store_terms(sums, plane_size, sum_by_term(load_terms(sums, plane_size), block))
    else:
        store(sums, add_block(load(sums), block, product.weight, product.mode))


# On scalars, for the route DOTS, where the blocks of one sum may lie in the lanes of one vector.

cdef inline void add_block_to_dot(DotSums* sums, float hh, float lh, float hl) noexcept nogil:
    cdef float weight = sums.weight
    if sums.mode == ELEMENTWISE:
        sums.totals[0] = ((sums.totals[0] + hh) + lh * weight) + hl * weight
    elif sums.mode == REORDERED:
        sums.totals[0] += (lh * weight + hl * weight) + hh
    else:
        sums.group[0] += hh
        sums.group[1] += lh
        sums.group[2] += hl
        sums.blocks_left -= 1
        if not sums.blocks_left:
            close_group(sums)


cdef inline void close_group(DotSums* sums) noexcept nogil:
    cdef int term
    for term in range(3):
        sums.totals[term], sums.group[term] = sums.totals[term] + sums.group[term], 0
    sums.blocks_left = sums.group_size


cdef inline float finish_dot(DotSums* sums) noexcept nogil:
    close_group(sums)
    return (sums.totals[0] + sums.totals[1] * sums.weight) + sums.totals[2] * sums.weight
