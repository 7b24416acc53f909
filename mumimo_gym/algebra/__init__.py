"""Small complex linear algebra for kernels to call. No radio."""
