"""Binary formats: NumPy's, safetensors, MATLAB's, and raw values."""
