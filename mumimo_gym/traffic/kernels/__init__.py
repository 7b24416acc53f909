"""A TTI's equations, compiled by numba. `tti` runs them in order, for a batch of envs.

Units are those in which the noise and a cell's power on one RBG are 1. All are plain loops, but for `fading` and
`reception`, which hold nine tenths of the arithmetic and keep one user in each SIMD lane.
"""
