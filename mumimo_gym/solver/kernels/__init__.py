"""The iteration's equations, compiled by numba: `prepare/`, the beam `steps` or the `exact` one, `price/`, `decoding`.

Everything here is in scaled units: noise, power limit and largest weight are 1. Kernels neither allocate their results
nor check their arguments; the modules one level up do both.

Complex arrays are real ones that end in (2, n): the real plane, then the imaginary one. They come in two layouts.

- In *lanes*, n is `LANES` and each lane holds a problem of its own. Users are cut into *blocks* of `LANES`, and user u
  has lane u % LANES of block u // LANES. Channels are (K, B, blocks, Mr, Mt, 2, LANES), and hold the columns of Hᴴ.
- A *row* is one vector over the transmit antennas, float32 (2, width), padded with zeros to a multiple of `LANES`. A
  beam is d rows.
"""
