"""The speed of sgemmcube beside OpenBLAS and its peers. Run it with `make bench`."""
