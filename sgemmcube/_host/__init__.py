"""What this machine has: its processor, its BLAS and its memory."""
