"""One power limit for each base station, and the classic beamformers."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mumimo_gym as mg
from extreme_networks import EXTREMES
from support import changed, gaussian_instance, instances

STEPS = ["fastfp", "nesterov", "relaxed:1.9", "fp", "mrt", "zf", "rzf"]


def per_cell(network):
    network = changed(network, power_limit="cell")
    return network, mg.Allocation.random(network, np.random.default_rng(0))


def cell_power(network, allocation):
    return np.bincount(network.serving, (abs(allocation.beams) ** 2).sum(axis=(1, 2, 3))) / network.max_power


@given(instances(rbgs=st.integers(2, 5)), st.sampled_from(["fastfp", "fp", mg.Relaxed(1.9, momentum=False)]))
@pytest.mark.slow
def test_ascent_is_monotone_on_several_rbgs(instance, beamformer):
    wsr = mg.solve(*per_cell(instance[0]), 12, beamformer).wsr
    assert (np.diff(wsr) >= -1e-5 * wsr[1:]).all()


@pytest.mark.parametrize("name", EXTREMES)
def test_every_step_is_finite_and_keeps_the_limit(name):
    network, start = per_cell(EXTREMES[name]())
    np.testing.assert_allclose(cell_power(network, start)[network.serving], 1)
    for beamformer in STEPS:
        result = mg.solve(network, start, 15, beamformer)
        assert np.isfinite(result.wsr).all()
        assert cell_power(network, result.allocation).max() <= 1 + 1e-6


@pytest.mark.parametrize("beamformer", STEPS[:4])
def test_power_is_water_filled_across_rbgs(beamformer):
    network = mg.Network(np.reshape([2, 1, 0.1], (1, 3, 1, 1, 1)), [0], 1, 2, streams=1, power_limit="cell")
    result = mg.solve(network, mg.Allocation.mrt(network), 300, beamformer)
    np.testing.assert_allclose(abs(result.allocation.beams.ravel()) ** 2, [1.375, 0.625, 0], atol=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda *instance: mg.solve(*instance, scheduler="hungarian"),
        lambda *instance: mg.solve(*instance, beamformer=mg.Relaxed(safeguard=True)),
        lambda *instance: mg.solve(*instance, beamformer="pnet"),
        lambda *instance: gym.make("MuMimoRBG-v0", scenario={"power_limit": "cell"}),
        lambda *instance: gym.make("MuMimoBeamforming-v0", scenario={"power_limit": "cell"}),
    ],
)
def test_what_would_be_unsound_is_refused(call):
    with pytest.raises(ValueError, match="cannot go with power_limit='cell'"):
        call(*per_cell(gaussian_instance()[0]))


def test_a_start_over_the_cells_limit_is_refused():
    network, start = gaussian_instance()
    with pytest.raises(ValueError, match=r"cell \d of start has power"):
        mg.solve(per_cell(network)[0], start)


@pytest.mark.parametrize("name", ["mrt", "zf", "rzf"])
def test_classic_beams_are_the_textbooks(name):
    network, _ = per_cell(gaussian_instance(cells=1, rbgs=1, users=3, rx=1, streams=1)[0])
    rows = network.channels[0, 0, :, 0]
    loading = {"mrt": 1e12, "zf": 0, "rzf": 3 * network.noise_power / network.max_power}[name]
    expected = rows.conj().T @ np.linalg.inv(rows @ rows.conj().T + loading * np.eye(3))
    beams = getattr(mg.Allocation, name)(network).beams[:, 0, :, 0].T
    overlap = abs((expected.conj() * beams).sum(axis=0)) / np.linalg.norm(expected, axis=0)
    np.testing.assert_allclose([overlap, np.linalg.norm(beams, axis=0)], np.sqrt(network.max_power / 3))


def test_zero_forcing_separates_users_with_several_antennas_and_serves_as_a_baseline():
    network, random = gaussian_instance(cells=1, users=2, tx=5)
    start = mg.Allocation.zf(network)
    assert abs(network.channels[0, 1, 0] @ start.beams[1, 1]).max() < 1e-12
    np.testing.assert_allclose(np.linalg.norm(start.beams, axis=(2, 3)) ** 2, network.max_power)
    expected = mg.weighted_sum_rate(network, mg.Allocation.zf(network, random.rbg))
    assert mg.solve(network, random, 2, "zf").wsr[1:].tolist() == [expected] * 2
    with pytest.raises(ValueError, match="needs a fixed schedule"):
        mg.solve(network, random, 2, "zf", "greedy")
