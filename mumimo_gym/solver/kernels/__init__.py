"""The hot paths, compiled by numba.

Everything here is in scaled units: noise, power limit and largest weight are 1. Kernels neither allocate nor check
their arguments; the modules one level up do both.

A vector over the transmit antennas is a *row*: float32 (2, width), the real plane and then the imaginary one, padded
with zeros to a multiple of `LANES`. Beams are d rows, and a channel H is the Mr rows that are the columns of Hᴴ.
"""
