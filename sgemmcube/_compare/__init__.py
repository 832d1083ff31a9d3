"""One product by every method, measured against the true one."""
