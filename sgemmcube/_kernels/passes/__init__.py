"""Single passes over whole arrays, on the calling thread. None is part of a product's loops."""
