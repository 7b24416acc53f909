"""One `small` TTI in Sionna: RZF, LMMSE, outer-loop link adaptation and the PHY abstraction.

It generates no channels and runs no scheduler. An RBG is one subcarrier of one symbol, which favours Sionna.
"""

from collections.abc import Callable

import numpy as np
import torch
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction

import mumimo_gym as mg


def make_tti(batch: int) -> Callable[[], torch.Tensor]:
    scenario = mg.TrafficScenario()
    trace, cells, rbgs, streams = (
        scenario.sample(np.random.default_rng(0)),
        scenario.cells,
        scenario.rbgs,
        scenario.streams,
    )
    users, per_cell = len(trace.serving), scenario.users_per_cell * streams
    grid = ResourceGrid(1, rbgs, 1e6 * scenario.rbg_mhz, num_tx=cells, num_streams_per_tx=per_cell)
    management = StreamManagement(np.eye(cells, dtype=int)[trace.serving], per_cell)
    precode, equalise = RZFPrecodedChannel(grid, management), LMMSEPostEqualizationSINR(grid, management)
    phy = PHYAbstraction()
    adapt = OuterLoopLinkAdaptation(phy, users, batch_size=[batch])

    def tensor(channels: np.ndarray) -> torch.Tensor:
        scaled = np.einsum("bkumt->umbtk", channels)[None, ..., None, :] * np.sqrt(
            trace.max_power / rbgs / trace.noise_power
        )
        return torch.tensor(scaled.repeat(batch, axis=0), dtype=torch.complex64)

    true, known = tensor(trace.channels[0]), tensor(trace.estimates[0])
    power, noise = torch.full((batch, cells, per_cell, 1, rbgs), 1 / per_cell), torch.ones(1)
    symbols = torch.full((batch, users), rbgs * streams * scenario.symbols, dtype=torch.int32)
    feedback = [torch.full((batch, users), -1, dtype=torch.int32), torch.ones(batch, users)]

    @torch.no_grad()
    def tti() -> torch.Tensor:
        sinr = equalise(precode(true, power, h_hat=known, alpha=float(per_cell)), noise)
        mcs = adapt(symbols, *feedback, mcs_table_index=2, mcs_category=1)
        bits, feedback[0], feedback[1], _, _ = phy(mcs, sinr=sinr, mcs_table_index=2, mcs_category=1)
        return bits

    return tti
