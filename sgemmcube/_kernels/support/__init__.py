"""What the compiled modules share: reading their arguments, Ctrl-C, and the C library."""
