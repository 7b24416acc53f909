"""The options of generated channels, and the observation's extras."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mumimo_gym as mg
from mumimo_gym.radio import geometry
from mumimo_gym.radio.delay_profiles import DELAY_PROFILES
from mumimo_train import evaluate


def fading(**fields):
    """(K, U, Mr, Mt) with the path loss taken out."""
    network = mg.Scenario(1, 3000, shadowing_db=0, **fields).sample(np.random.default_rng(0))
    loss_db = 128.1 + 37.6 * np.log10(np.linalg.norm(network.user_positions, axis=1))
    return network.channels[0] * 10 ** (loss_db / 20)[:, None, None]


@pytest.mark.parametrize("profile", DELAY_PROFILES)
def test_delay_profiles_have_their_spread_and_frequency_correlation(profile):
    delays, decibels = np.array(DELAY_PROFILES[profile]).T
    powers = 10 ** (decibels / 10) / (10 ** (decibels / 10)).sum()
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(1, abs=0.001)
    drawn = fading(rbgs=6, tx_antennas=4, delay_profile=profile, delay_spread_ns=500, rbg_spacing_khz=360)
    expected = np.exp(-2j * np.pi * np.outer(360e3 * np.arange(6), 500e-9 * delays)) @ powers
    np.testing.assert_allclose((drawn * drawn[0].conj()).mean(axis=(1, 2, 3)), expected, atol=0.02)


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_transmit_correlation_is_exponential(correlation):
    drawn = fading(rbgs=4, tx_antennas=5, tx_correlation=correlation).reshape(-1, 5)
    expected = correlation ** abs(np.arange(5)[:, None] - np.arange(5))
    np.testing.assert_allclose(drawn.T @ drawn.conj() / len(drawn), expected, atol=0.02)


@pytest.mark.parametrize("cells", [3, 7, 19, 37])
def test_with_wrap_around_every_site_has_the_same_surroundings(cells):
    sites = geometry.site_positions(cells)
    around = np.sort(geometry.distances(sites, sites + np.array([0.1, 0.05]), True), axis=0)
    np.testing.assert_allclose(around, around[:, :1] * np.ones(cells))
    plain, wrapped = (mg.Scenario(cells, 40, 1, wrap_around=w).sample(np.random.default_rng(0)) for w in (False, True))
    ratio = abs(wrapped.channels / plain.channels)[:, 0, :, 0, 0]
    np.testing.assert_allclose(ratio[plain.serving, np.arange(40)], 1, rtol=1e-5)
    assert ratio.min() > 0.9999
    assert ratio.max() > 1.5


def test_users_per_cell():
    network = mg.Scenario(3, 5, 2, users_per_cell=[4, 0, 1]).sample(np.random.default_rng(0))
    assert network.serving.tolist() == [0, 0, 0, 0, 2]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"delay_profile": "TDL-Z"}, "unknown delay_profile"),
        ({"cells": 5, "wrap_around": True}, "tiles the plane"),
        ({"cells": 2, "users_per_cell": [1, 2]}, "sums to 3, but users is 14"),
        ({"tx_correlation": 1.5}, "tx_correlation"),
        ({"power_limit": "cells"}, "Did you mean 'cell'"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        mg.Scenario(**fields)


def test_extras_show_the_scaled_channels():
    for env_id in ("MuMimoRBGFlat-v0", "MuMimoRBG-v0"):
        env = gym.make(env_id, scenario="small", horizon=3, extras=("gain", "channels")).unwrapped
        check_env(env, skip_render_check=True)
    obs, _ = env.reset(seed=0)
    scaled = env.network.channels * np.sqrt(env.network.max_power / env.network.noise_power)
    np.testing.assert_allclose(obs["channels"] @ [1, 1j], scaled, rtol=1e-6)
    np.testing.assert_allclose(obs["gain"], 10 * np.log10((abs(scaled) ** 2).mean(axis=(3, 4))), atol=1e-4)
    methods = [lambda obs: mg.order_from_scores(obs["gain"][0].T), "knet"]
    result = evaluate(methods, scenario="small", instances=1, horizon=2, extras=["gain"])
    assert result.settings["extras"] == ["gain"]


@pytest.mark.parametrize(
    ("weights", "statistic", "expected"),
    [
        ("uniform:0.5:2", lambda drawn: (drawn.min(), drawn.max()), (0.5, 2)),
        ("lognormal:3", lambda drawn: np.std(10 * np.log10(drawn)), 3),
        (lambda rng: rng.integers(2, size=900), np.mean, 0.5),
    ],
)
def test_weights_drawn_for_each_instance_leave_the_channels_alone(weights, statistic, expected):
    plain = mg.Scenario.preset("small", users=900, rbgs=1)
    drawing = mg.Scenario.preset("small", users=900, rbgs=1, weights=weights)
    first, again, other = (drawing.sample(np.random.default_rng(seed)) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.channels, plain.sample(np.random.default_rng(0)).channels)
    assert first.weights.tolist() == again.weights.tolist() != other.weights.tolist()
    assert statistic(first.weights) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    "weights", ["uniform", "uniform:2:1", "uniform:0,5:2", "1,2", lambda rng: [1], lambda rng: -np.ones(6)]
)
def test_bad_weights_are_refused_at_once(weights):
    with pytest.raises(ValueError, match="weight"):
        mg.Scenario.preset("small", weights=weights)
