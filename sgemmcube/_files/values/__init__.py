"""What the formats share: parsing numbers, dtypes, sparse matrices, and rounding to FP32."""
