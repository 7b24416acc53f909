"""The equations of one transmission time interval (TTI), compiled by numba. Start at `tti`, which runs the steps.

Two parts hide their state behind a few functions, so that another model can take the place of either: `channel` gives
the true channels and their estimates, and `link` chooses the MCS, decodes the blocks and feeds back.

Units are those in which the noise and a cell's power on one RBG are 1. All kernels are plain loops, except `channel`
and `reception`, which hold nine tenths of the arithmetic and keep one user in each SIMD lane.
"""
