"""Schedule a 38.901 urban-macro drop from Sionna (pip install sionna-no-rt), and check our rates against its SINR."""

import numpy as np
import sionna.phy
import torch
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.mimo import lmmse_equalizer
from sionna.sys import gen_hexgrid_topology

import mumimo_gym as mg

CARRIER, RBGS, RBG_HZ = 3.5e9, 8, 720e3
sionna.phy.config.seed = 0

# One ring of sites has 21 sectors, here with one user each. A sector is a cell.
base = PanelArray(2, 4, "dual", "cross", "38.901", CARRIER)
handset = PanelArray(1, 1, "dual", "VH", "omni", CARRIER)
model = UMa(CARRIER, "low", handset, base, "downlink")
model.set_topology(*gen_hexgrid_topology(batch_size=1, num_rings=1, num_ut_per_sector=1, scenario="uma"))
response = cir_to_ofdm_channel(RBG_HZ * torch.arange(RBGS), *model(num_time_samples=1, sampling_frequency=1.0))
channels = np.einsum("urbtk->bkurt", response[0, :, :, :, :, 0].cpu().numpy())  # from (user, rx, cell, tx, frequency)

strongest = (abs(channels) ** 2).mean(axis=(1, 3, 4)).argmax(axis=0)
network = mg.Network(channels, strongest, noise_power="-106.4 dBm", max_power="30 dBm", streams=1)
start = mg.Allocation.random(network, np.random.default_rng(0))
result = mg.solve(network, start, 30, "nesterov", "most-links")
print(f"{network}\nWSR {result.wsr[0]:.0f} at the start, {result.wsr[-1]:.0f} bit/s/Hz after scheduling")

# With one stream a slot, the rate is log2(1 + SINR) behind an LMMSE equaliser, whose residual noise is 1 / SINR.
# (Sionna 2.2's LMMSEPostEqualizationSINR gives less: it whitens by the interference, and then counts it again.)
theirs = np.zeros(len(strongest))
for k in range(RBGS):
    user, slot = np.nonzero(result.allocation.rbg == k)
    beams = result.allocation.beams[user, slot, :, 0] / np.sqrt(network.noise_power)
    for n, u in enumerate(user):
        arriving = torch.tensor(np.einsum("jrt,jt->rj", channels[strongest[user], k, u], beams))
        own, others = arriving[:, n : n + 1], arriving[:, user != u]
        covariance = others @ others.mH + torch.eye(len(own))
        theirs[u] += np.log2(1 + 1 / lmmse_equalizer(own[:, 0], own, covariance, precision="double")[1].item())
np.testing.assert_allclose(result.user_rates, theirs, rtol=1e-4, atol=1e-6)
print(f"User rates differ from those of Sionna's SINR by at most {abs(result.user_rates - theirs).max():.0e} bit/s/Hz")
