"""The host system: its processor, BLAS and resource limits, and other libraries' arrays."""
