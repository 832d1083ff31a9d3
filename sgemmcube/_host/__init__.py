"""What surrounds us: the processor and its BLAS, our share of memory, and others' arrays."""
