"""The public products: from the caller's arrays and options to runs of the compiled driver."""
