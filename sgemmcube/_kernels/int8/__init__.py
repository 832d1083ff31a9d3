"""Exact products of INT8 words, for the methods that are built on them.

A *line* is a row of A or a column of B. A method shifts each line by a power of two, and splits
each entry into several INT8 words: slices, or residues. A *plane* holds one word of every entry.
A *term* is the exact product of one plane of A and one of B. The terms are combined in FP64.

    scan.pxi         each line's greatest magnitude
    split.pxi        entries to words
    pack.pxi         the planes' layout, and the loop that fills them
    microkernel.pxi  one tile of one term, on the CPU's dot products of bytes
    combine.pxi      terms to the result
    blocks.pxi       the loops around those two

Each instruction set compiles `module.pxi`. Splitting and combining are loops of scalars, which the
compiler vectorises. Where the microkernel cannot run or would not pay, `methods/_integers.py` has
the BLAS multiply the planes instead.
"""
