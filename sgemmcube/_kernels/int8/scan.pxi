# The greatest magnitude in each line of FP64 entries, from which a method finds the line's shift.
#
# Offers find_largest.
# Uses no other file.

cdef inline int64_t magnitude_bits(const char* source) noexcept nogil:
    """These are ordered as the magnitudes are, with NaN above inf."""
    cdef int64_t bits
    memcpy(&bits, source, sizeof(bits))
    return bits & INT64_MAX


cdef inline int64_t largest_of(const char* line, Py_ssize_t k, Py_ssize_t stride) noexcept nogil:
    cdef int64_t largest = 0
    cdef Py_ssize_t i
    for i in range(k):
        largest = max(largest, magnitude_bits(line + i * stride))
    return largest


cdef void find_largest(Matrix lines, int64_t* largest) noexcept nogil:
    """Write the bits of each row's greatest magnitude. Only constant strides are vectorised."""
    cdef Py_ssize_t line, k, size = sizeof(double)
    cdef const char* across
    if lines.column_stride == size:
        for line in range(lines.rows):
            largest[line] = largest_of(entry(&lines, line, 0), lines.columns, size)
    elif lines.row_stride == size:
        memset(largest, 0, lines.rows * size)
        for k in range(lines.columns):
            across = entry(&lines, 0, k)
            for line in range(lines.rows):
                largest[line] = max(largest[line], magnitude_bits(across + line * size))
    else:
        for line in range(lines.rows):
            largest[line] = largest_of(entry(&lines, line, 0), lines.columns, lines.column_stride)
