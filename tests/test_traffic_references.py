"""The traffic task against what is known from elsewhere."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import j0

import literal_traffic as literal
import mumimo_gym as mg
from mumimo_agents import load
from mumimo_train import evaluate
from support import Only
from traffic_support import gaussian_trace, random_actions


def correlation(first, second):
    return np.vdot(first, second) / np.sqrt(np.vdot(first, first) * np.vdot(second, second))


@pytest.fixture(scope="module")
def fast():
    """Many links at 30 km/h, and a function that gives any of their arrays at unit gain."""
    scenario = mg.TrafficScenario(cells=7, users_per_cell=120, speeds_kmh=30, rbgs=2, tx_antennas=4)
    trace = scenario.sample(np.random.default_rng(0), horizon=10_020)
    return trace, lambda array: array / np.sqrt(trace.gain)[:, None, :, None, None]


@pytest.mark.parametrize("start", [0, 10_000])
def test_the_fadings_correlation_over_time_follows_j0(fast, start):
    (trace, unit), doppler = fast, 30 / 3.6 * 2e9 / 299_792_458
    found = [correlation(unit(trace.channels[start]), unit(trace.channels[start + lag])) for lag in range(20)]
    np.testing.assert_allclose(found, j0(2 * np.pi * doppler * 1e-3 * np.arange(20)), atol=0.02)


@pytest.mark.slow
def test_gain_accuracy_and_the_correlation_across_rbgs_are_as_stated(fast):
    trace, unit = fast
    first = unit(trace.channels[0])
    assert np.mean(abs(first) ** 2) == pytest.approx(1, abs=0.02)
    assert correlation(first[:, 0], first[:, 1]) == pytest.approx(1 / (1 + 2j * np.pi * 2.16e6 * 300e-9), abs=0.02)
    assert correlation(first[..., 0, :], first[..., 1, :]) == pytest.approx(j0(np.pi), abs=0.02)
    found = [abs(correlation(unit(trace.estimates[t // 5]), unit(trace.channels[t]))) ** 2 for t in range(10)]
    np.testing.assert_allclose(found, trace.accuracy[:10, 0], atol=0.02)
    noise = (unit(trace.estimates[1]) - unit(trace.channels[3])).ravel() * np.sqrt(2 * 10**1.5)
    assert stats.kstest(np.concatenate([noise.real, noise.imag]), "norm").statistic < 0.005
    assert max(abs(correlation(noise[lag:], noise[:-lag])) for lag in (1, 4, 8)) < 0.01
    np.testing.assert_array_equal(trace.gain.argmax(axis=0), np.arange(840) // 120)


def test_frames_and_files_have_the_stated_statistics():
    scenario = mg.TrafficScenario()
    frames, files = (scenario.sample(np.random.default_rng(0), kind, 50_000).arrivals for kind in ("frames", "files"))
    assert [frames.mean(), files.mean()] == pytest.approx([7000, 5250], rel=0.02)
    assert set(np.unique(files)) == {0, 400_000}
    sizes = frames[frames > 0] / (7e6 / 60)
    assert (sizes.std(), len(sizes)) == pytest.approx((0.105, 18 * 3000), rel=0.02)
    jitter = np.array([np.flatnonzero(column)[:2990] - np.arange(2990) * 1000 / 60 for column in frames.T])
    assert jitter.std(axis=1).mean() == pytest.approx(np.hypot(2 * stats.truncnorm(-2, 2).std(), 12**-0.5), rel=0.02)
    assert np.ptp(jitter, axis=1).max() < 9
    assert np.ptp(jitter.mean(axis=1)) > 8  # each user has its own phase


@pytest.mark.slow
def test_stream_sinrs_are_those_of_sionnas_lmmse_equaliser():
    from sionna.phy.mimo import lmmse_equalizer

    trace = gaussian_trace(cells=3, users=6, rx=3, traffic="full-buffer")
    actions, env = random_actions(trace), mg.TrafficEnv(Only(trace))
    env.reset(seed=0), env.step(actions[0])
    beams, scale = next(literal.play(trace, actions))["beams"], np.sqrt(trace.max_power / 2 / trace.noise_power)
    assert len(beams) > 5
    for u, k, s in beams:
        keys = [(u, k, s), *(key for key in beams if key[1] == k and key != (u, k, s))]
        h = torch.tensor(
            np.array([scale * trace.channels[0, trace.serving[key[0]], k, u] @ beams[key] for key in keys]).T
        )
        noise = lmmse_equalizer(h[:, 0], h, torch.eye(3, dtype=h.dtype), precision="double")[1][0].item()
        assert env._core.simulator.state.report.sinr[0, u, k, s] == pytest.approx(1 / noise, rel=1e-4)


@pytest.mark.slow
def test_the_mcs_thresholds_lie_within_2_db_of_sionnas_tables():
    from sionna.phy.nr.utils import decode_mcs_index
    from sionna.sys import PHYAbstraction

    from mumimo_gym.traffic.kernels.link import EFFICIENCY
    from mumimo_gym.traffic.kernels.prediction import SHANNON_GAP

    tables, levels = PHYAbstraction(), torch.arange(-5, 30, 0.05)
    order, rate = decode_mcs_index(torch.arange(28), table_index=2, is_pusch=False)
    np.testing.assert_allclose(EFFICIENCY, order * rate, atol=1e-4)
    for mcs in range(2, 28):
        lost = tables.get_bler(mcs, 2, 1, 2000, 10 ** (levels / 10))
        theirs = levels[(lost <= 0.5).nonzero()[0]].item()
        assert 10 * np.log10(SHANNON_GAP * (2 ** EFFICIENCY[mcs] - 1)) == pytest.approx(theirs, abs=2)


@pytest.mark.slow
def test_olla_settles_near_a_bler_of_10_percent():
    envs, agent = gym.make_vec("MuMimoTraffic-v0", 4, traffic="full-buffer", horizon=1000, threads=1), load("pf")
    obs, fates = envs.reset(seed=0)[0], []
    for _ in range(1000):
        fates.append((obs := envs.step(agent.predict(obs)[0])[0])["last_block"])
    settled = np.array(fates[300:])
    assert (settled == -1).sum() / np.count_nonzero(settled) == pytest.approx(0.1, abs=0.01)


@pytest.mark.slow
def test_one_user_at_a_fixed_rate_waits_as_queueing_theory_says():
    """Geo/D/1: with a service of S TTIs at the utilisation ρ, the mean delay is S + ρ (S − 1) / (2 (1 − ρ))."""
    ttis, service, ones = 40_000, 4, np.ones((40_000, 1, 1, 1, 1, 1))
    arrivals = (
        service * 74_063 * (np.random.default_rng(0).random((ttis, 1)) < 0.15)
    )  # the best MCS carries 74,063 bits
    known = {"estimates": ones[:1], "csi_period": ttis, "accuracy": np.ones((ttis, 1)), "gain": [[1]], "serving": [0]}
    trace = mg.Trace(
        channels=ones, arrivals=arrivals, noise_power=1e-6, max_power=1, symbols=10_000, streams=1, **known
    )
    result = evaluate(["max-rate"], task="traffic", traffic="files", scenario=Only(trace), horizon=ttis, instances=1)
    row, busy = result.summary()[0], service * np.count_nonzero(arrivals) / ttis
    assert row["delay"] == pytest.approx(service + busy * (service - 1) / (2 * (1 - busy)), rel=0.03)
    assert row["score"] == pytest.approx(row["delay"] - 1, rel=0.01)  # Little's law; the last TTI is no wait
    assert (row["power"], row["block_errors"]) == pytest.approx((busy, 0), abs=1e-3)
