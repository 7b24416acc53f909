"""Every way of saving the same channels gives the same networks."""

import pickle
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import mumimo_gym as mg
from channel_files import (
    AXES,
    CLEAN,
    MATLAB,
    NAMED,
    POWERS,
    channels_of,
    load,
    save_hdf5,
    save_npy,
    save_npz,
    save_v73,
)
from mumimo_gym.radio.units import linear_power
from support import SHARED

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("save", [*NAMED, save_npy])
@pytest.mark.parametrize(
    ("array", "axes"),
    [
        (CLEAN, AXES),
        (CLEAN.astype(np.complex64), "Sample, Cell, RBG, User, RX, TX"),
        (np.asfortranarray(CLEAN), AXES.split()),
        (CLEAN.transpose(4, 5, 3, 0, 1, 2), "rx tx user sample cell rbg"),
        (np.stack([CLEAN.real, CLEAN.imag], axis=1), "sample re_im cell rbg user rx tx"),
        (CLEAN[:, None], AXES),
    ],
)
def test_precision_order_and_layout(save, array, axes):
    np.testing.assert_array_equal(channels_of(load(save, {"H": array}, axes=axes)), CLEAN)


@pytest.mark.parametrize("save", NAMED)
@pytest.mark.parametrize(
    ("names", "key"), [("H_im H_re", None), ("imagH realH", None), ("b a", "a, b"), ("b a", ("a", "b"))]
)
def test_parts_in_two_variables(save, names, key):
    content = dict(zip(names.split(), (CLEAN.imag, CLEAN.real), strict=True))
    np.testing.assert_array_equal(channels_of(load(save, content, key=key)), CLEAN)


@pytest.mark.parametrize("save", NAMED[:3])
@pytest.mark.parametrize("key", [None, "data.H", "/data/H"])
def test_an_array_inside_a_struct(save, key):
    dataset = load(save, {"data": {"H": CLEAN, "carrier": np.array([[3.5e9]])}}, key=key)
    np.testing.assert_array_equal(channels_of(dataset), CLEAN)


@pytest.mark.parametrize("save", MATLAB)
def test_matlabs_dropped_axis_and_cell_arrays(save):
    dataset = load(save, {"H": CLEAN[:, 0, 0, :, 0]}, axes="sample user tx rx")
    np.testing.assert_array_equal(channels_of(dataset), CLEAN[:, :1, :1, :, :1])
    cells = np.empty((2, 4), object)
    for b, u in np.ndindex(2, 4):
        cells[b, u] = CLEAN[0, b, 0, u]
    for array, axes, count in (
        (cells, "cell user rx tx", 2),
        (cells[:1], "user rx tx", 1),
        (cells[:1].T, "user rx tx", 1),
    ):
        np.testing.assert_array_equal(channels_of(load(save, {"H": array}, axes=axes)), CLEAN[:1, :count, :1])
    cells[1, 1] = np.ones((3, 5))
    with pytest.raises(ValueError, match="differ in size"):
        load(save, {"H": cells})


@pytest.mark.parametrize("save", NAMED)
@pytest.mark.parametrize("serving", [[[2.0, 2.0, 1.0, 2.0]], [[1.0], [1.0], [0.0], [1.0]]])
def test_a_file_may_carry_its_settings(save, serving):
    settings = {"axes": AXES, "noise_power": "20 dBm", "max_power": np.array([[2.0]]), "streams": np.array([[1.0]])}
    save("f", {"H": CLEAN, "serving": np.array(serving), "weights": np.ones((4, 1)), "power_limit": "cell", **settings})
    network = mg.ChannelDataset("f")[-1]
    assert (network.noise_power, network.max_power, network.streams) == (pytest.approx(0.1), 2, 1)
    assert (network.serving.tolist(), network.power_limit) == ([1, 1, 0, 1], "cell")
    assert mg.ChannelDataset("f", max_power=3)[0].max_power == 3


def test_users_take_their_strongest_cell_unless_told():
    gains = np.array([[9, 1, 1, 9], [1, 9, 9, 1]])[:, None, :, None, None]
    network = load(save_npy, {"H": CLEAN * gains})[3]
    assert (network.serving.tolist(), network.streams) == ([0, 1, 1, 0], 2)
    assert load(save_npy, {"H": CLEAN}, serving=[1] * 4, serving_base=1)[0].serving.tolist() == [0] * 4
    assert load(save_npy, {"H": CLEAN}, serving=np.eye(12, 4))[2].serving.tolist() == [0, 0, 1, 0]


WITH_NAN = np.where(np.arange(CLEAN.size).reshape(CLEAN.shape) == 7, np.nan, CLEAN)


@pytest.mark.parametrize("save", NAMED)
@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ({"H": CLEAN, "G": CLEAN[0]}, {}, r"choose one with key.*G: \(2, 3, 4, 2, 5\) complex"),
        ({"H1": CLEAN}, {"key": "H2"}, "unknown key 'H2'.*H1"),
        ({"H": CLEAN}, {"axes": "sample user tx"}, r"does not fit H, which has 6 axes, \(12, 2, 3, 4, 2, 5\)"),
        ({"H": CLEAN}, {"axes": None}, "axes is needed"),
        ({"H": CLEAN}, {"axes": "samples cell rbg user rx tx"}, "Did you mean 'sample'"),
        ({"H": CLEAN}, {"axes": "sample cell rbg user tx tx"}, "twice"),
        ({"H": CLEAN}, {"axes": "sample re_im rbg user rx tx"}, "re_im, which needs real"),
        ({"H": CLEAN}, {"serving": [1, 1, 1, 1]}, "may count from 0 or from 1.*serving_base"),
        ({"H": CLEAN}, {"serving": [0, 1, 2, 1]}, "serving must hold values from 0 to 1"),
        ({"H": WITH_NAN}, {}, r"NaN or infinity at \[0, 0, 0, 0, 1, 2\] \(sample 0, .* rx 1, tx 2"),
        ({"H": CLEAN}, {"noise_power": -91.4}, "'-91.4 dBm'"),
        ({"H": CLEAN}, {"max_power": None}, "max_power is needed"),
        ({"H": CLEAN, "mumimo_format_version": np.array([2])}, {}, "newer release"),
    ],
)
def test_errors_name_the_cause(save, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        load(save, content, **arguments)


@pytest.mark.parametrize("save", [*NAMED, save_npy])
@pytest.mark.parametrize("kept", [0.03, 0.5, 0.95])
def test_a_cut_file_says_so(save, kept):
    save("f", {"H": CLEAN})
    Path("f").write_bytes(Path("f").read_bytes()[: int(Path("f").stat().st_size * kept)])
    with pytest.raises(ValueError, match="cut short or damaged"):
        mg.ChannelDataset("f", axes=AXES, **POWERS)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("save", [save_npy, save_npz])
def test_object_arrays_are_never_unpickled(save):
    with pytest.raises(ValueError, match=r"pickled object array.*np\.stack"):
        load(save, {"H": np.array([Trap(), Trap()])})
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(("gain", "noise"), [(1e-6, 1), (1, "-91.4 dBm")])
def test_an_absurd_snr_is_refused(gain, noise):
    with pytest.raises(ValueError, match=r"no radio works .* Check the units"):
        load(save_npy, {"H": gain * CLEAN}, noise_power=noise)


@pytest.mark.parametrize(
    ("text", "watts"),
    [("40 dBm", 10), ("10 W", 10), ("−30dbm", 1e-6), (" 1e3\u00a0mW\r\n", 1), ("20 dB", 100), ("0,5 W", 0.5), ("2", 2)],
)
def test_powers_as_text(text, watts):
    assert linear_power("power", text) == pytest.approx(watts)


@pytest.mark.parametrize(
    "text", ["10 MW", "1,000 W", "1,2", "40,0 dBm", "0,5 dBm", "-3 W", "ten", "-174 dBm/Hz", "1e999 dB", ""]
)
def test_unclear_powers_are_refused(text):
    with pytest.raises(ValueError, match="power"):
        linear_power("power", text)


@pytest.mark.parametrize("save", [save_npy, save_hdf5, save_v73])
@pytest.mark.slow
def test_large_files_are_read_and_pickled_without_their_data(save):
    save("f", {"H": np.ones((4000, 8, 64), np.complex64)})
    mg.ChannelDataset("f", axes="sample user tx", **POWERS)  # imports
    tracemalloc.start()
    packed = pickle.dumps(mg.ChannelDataset("f", axes="sample user tx", **POWERS))
    assert pickle.loads(packed)[3999].channels.shape == (1, 1, 8, 1, 64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 2**20, len(packed) < 1000) == (True, True)


@pytest.mark.slow
def test_splits_never_overlap():
    @given(st.integers(1, 60))
    def check(samples):
        dataset = load(save_npy, {"H": np.arange(1.0, samples + 1)}, axes="sample")
        splits = [(name, n) for name in ("train", "validation", "test") for n in range(dataset.split_size(name))]
        assert [dataset.instance(*pair).channels.item() for pair in splits] == list(range(1, samples + 1))
        assert dataset.sample(np.random.default_rng(0)).channels.real.item() <= max(dataset.split_size("train"), 1)

    check()


def test_a_dataset_is_a_scenario():
    env = gym.make("MuMimoRBG-v0", scenario=load(save_hdf5, {"H": CLEAN}), split="test", horizon=2)
    assert env.reset(seed=0)[1]["instance"] == 0
    np.testing.assert_array_equal(env.unwrapped.network.channels, CLEAN[-1])
    with pytest.raises(ValueError, match=r"train split .* is empty"):
        gym.make("MuMimoRBG-v0", scenario=load(save_hdf5, {"H": CLEAN[:1]}))


@pytest.mark.skipif(not (SHARED / "channels").exists(), reason="the public channel files are not in ../shared/channels")
@pytest.mark.slow
class TestPublicFiles:
    @pytest.fixture
    def raytraced(self):
        path = SHARED / "channels/raytraced/channels.mat"
        return mg.ChannelDataset(path, axes="sample user tx", power_limit="cell", **POWERS)

    def test_the_authors_precoders(self, raytraced):
        precoders = loadmat(SHARED / "channels/raytraced/precoders.mat")["data"]
        allocations = (mg.Allocation(np.zeros((3, 1)), beams.T[:, None, :, None]) for beams in precoders)
        assert np.mean(list(map(mg.weighted_sum_rate, raytraced, allocations))) == pytest.approx(10.673068, rel=1e-6)

    def test_wmmse_from_matched_filters(self, raytraced):
        wsr = [mg.solve(raytraced[n], mg.Allocation.mrt(raytraced[n]), 100, "fp").wsr[-1] for n in range(100)]
        assert np.mean(wsr) == pytest.approx(11.781, rel=0.005)

    def test_wmmse_in_two_cells(self):
        settings = {"serving": [0, 0, 1, 1], "noise_power": 1, "max_power": "12 dB", "power_limit": "cell"}
        (network,) = mg.ChannelDataset(SHARED / "channels/two_cell/channel.mat", axes="rx tx user cell", **settings)
        result = mg.solve(network, mg.Allocation.full(network, np.random.default_rng(0)), 300, "fp")
        assert result.wsr[-1] == pytest.approx(27.66, rel=0.005)
