import copy
import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest

import mumimo_gym as mg
from mumimo_gym.radio.normals import standard_normal
from support import changed, gaussian_instance


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("joint", (7, 28, 14, 4, 32)),
        ("joint-large", (7, 35, 28, 4, 32)),
        ("fixed", (7, 14, 28, 4, 32)),
        ("fixed-large", (7, 20, 35, 4, 32)),
        ("small", (3, 6, 6, 2, 8)),
    ],
)
def test_presets(name, shape):
    network = mg.Scenario.preset(name).sample(np.random.default_rng(0))
    assert (network.channels.shape, network.slots, network.streams) == (shape, shape[1], 2)
    assert (network.max_power, network.noise_power) == pytest.approx((10, 7.2443596e-13), rel=1e-7, abs=0)


@pytest.mark.parametrize("cells", [2, 3, 7, 19, 23])
def test_users_are_shared_evenly_and_lie_in_their_own_hexagon(cells):
    network = mg.Scenario(cells, 500, 1, 1, 1).sample(np.random.default_rng(0))
    sites = network.cell_positions
    between = np.linalg.norm(sites[:, None] - sites, axis=2) + 9 * np.eye(cells)
    np.testing.assert_allclose(between.min(axis=1), 0.8)
    distance = np.linalg.norm(sites[:, None] - network.user_positions, axis=2)
    np.testing.assert_array_equal(distance.argmin(axis=0), network.serving)
    assert 0.035 <= distance.min() < distance.min(axis=0).max() <= 0.8 / np.sqrt(3)
    assert np.ptp(np.bincount(network.serving)) <= 1


def test_users_are_uniform_and_gains_follow_the_path_loss():
    network = mg.Scenario(1, 4000, 4, 32, 2, shadowing_db=6).sample(np.random.default_rng(0))
    distance = np.linalg.norm(network.user_positions, axis=1)
    hole = np.pi * 0.035**2
    assert (distance < 0.3).mean() == pytest.approx((np.pi * 0.09 - hole) / (np.sqrt(12) * 0.16 - hole), abs=0.025)
    power = abs(network.channels[0].astype(complex)) ** 2
    gain = power.mean(axis=(0, 2, 3))
    shadowing = 10 * np.log10(gain) + 128.1 + 37.6 * np.log10(distance)
    assert (shadowing.mean(), shadowing.std()) == pytest.approx((0, 6), abs=0.3)
    fading = power / gain[:, None, None]
    assert (fading < 1).mean() == pytest.approx(1 - np.exp(-1), abs=0.005)
    assert abs(np.corrcoef(fading[0].ravel(), fading[1].ravel())[0, 1]) < 0.02


def test_starts():
    network, random = gaussian_instance(slots=5)
    full = mg.Allocation.full(network, np.random.default_rng(0))
    assert full.rbg.tolist() == [[0, 1, 2, -1, -1]] * 4
    assert set(random.rbg.ravel()) == {0, 1, 2}
    for start in (full, random):
        np.testing.assert_allclose(np.linalg.norm(start.beams, axis=(2, 3)) ** 2, network.max_power * (start.rbg >= 0))


@pytest.mark.parametrize("duplicate", [lambda x: x, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_everything_is_immutable(duplicate):
    network, start, scenario = map(duplicate, (*gaussian_instance(), mg.Scenario(users=2, weights=np.ones(2))))
    for array in (network.channels, network.serving, network.weights, start.rbg, start.beams):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    for thing, field in ((network, "max_power"), (start, "rbg"), (scenario, "users")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(thing, field, 1)
    assert {scenario} == {mg.Scenario(users=2, weights=[1, 1])}


def test_a_network_keeps_its_own_copy():
    channels = np.ones((1, 1, 1, 1, 1), complex)
    network = mg.Network(channels, [0], 1, 1)
    channels[:] = 5
    assert network.channels.item() == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"channels": np.full((2, 3, 4, 2, 4), np.nan)}, r"channels\[0, 0, 0, 0, 0\] is nan"),
        ({"channels": np.ones((2, 3, 4))}, "channels must have shape"),
        ({"channels": np.ones((2, 0, 4, 2, 4))}, "channels must have shape"),
        ({"channels": "H.mat"}, "channels must be an array"),
        ({"channels": np.full((2, 3, 4, 2, 4), 1e30)}, "imply an SNR"),
        ({"serving": [1, 1, 2, 2]}, "serving must hold values from 0 to 1"),
        ({"serving": [0, 0.5, 1, 1]}, "serving must hold whole numbers"),
        ({"serving": [0, 1]}, "serving must have shape"),
        ({"noise_power": -91.4}, "noise_power must be a positive linear"),
        ({"max_power": np.inf}, "max_power must be finite"),
        ({"max_power": "ten"}, "max_power must be a number"),
        ({"weights": [1, 1, -1, 1]}, r"weights\[2\] is -1"),
        ({"streams": 0}, "streams must be at least 1"),
        ({"streams": True}, "streams must be an integer"),
        ({"slots": 10**12}, "network is too big for memory"),
    ],
)
def test_a_bad_network_is_named(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        changed(gaussian_instance()[0], **fields)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mg.Scenario(user=3), "Did you mean 'users'"),
        (lambda: mg.Scenario(rbgs=0), "rbgs must be at least 1"),
        (lambda: mg.Scenario(1, 1, 40000, 1, 1, slots=1), "limit is 32767"),
        (lambda: mg.Scenario(power_dbm=np.nan), "power_dbm must be finite"),
        (lambda: mg.Scenario(shadowing_db=-1), "shadowing_db"),
        (lambda: mg.Scenario(weights=[1, 2]), "weights must have shape"),
        (lambda: mg.Scenario().sample(0), "rng must be"),
        (lambda: mg.Allocation([[-1]], np.ones((1, 1, 1, 1))), "beams must be zero where"),
        (lambda: mg.Allocation([[0]], np.ones((1, 2, 1, 1))), "beams must have shape"),
        (lambda: mg.Allocation([[-2]], np.ones((1, 1, 1, 1))), "rbg must hold values"),
    ],
)
def test_other_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("field", ["cells", "users", "rbgs", "tx_antennas", "rx_antennas", "streams", "slots"])
def test_too_big_is_refused_before_allocating(field):
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"scenario is too big for memory.*limit is [\d.]+ GiB"):
        mg.Scenario(**{field: 10**10})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937])
@pytest.mark.parametrize("size", [2**16, 1_000_001])
def test_fast_normals_are_numpys_and_leave_the_generator_as_it_does(kind, size):
    ours, theirs = np.random.Generator(kind(3)), np.random.Generator(kind(3))
    for _ in range(3):  # an odd number of words leaves half of a 64-bit one for the next draw
        assert standard_normal((size,), ours).tobytes() == theirs.standard_normal(size, np.float32).tobytes()
    assert ours.random() == theirs.random()
