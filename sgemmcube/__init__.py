"""FP32-accurate matrix products from FP16 words, as on the Ascend Cube."""
