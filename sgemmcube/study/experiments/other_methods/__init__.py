"""The comparison of the paper's method with other published methods."""
