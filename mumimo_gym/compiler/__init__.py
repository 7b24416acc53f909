"""What kernels need from numba and LLVM: caching, SIMD lanes, scratch memory and one matrix product. No radio."""
