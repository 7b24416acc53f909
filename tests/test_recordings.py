"""Files of channels over time, and settings of channel files that must act or be refused."""

import shlex
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import mumimo_gym as mg
from mumimo_gym.traffic import TrafficSplit
from mumimo_train.cli import main

pytestmark = pytest.mark.usefixtures("workdir")
SPLITS = ("train", "validation", "test")
FLAGS = "--axes 'sample time user tx' --noise-power 0.1 --max-power 1"


def save_hdf5(path, channels):
    with h5py.File(path, "w") as file:
        file["H"] = channels


SAVE = {
    "h.npy": np.save,
    "fortran.npy": lambda path, channels: np.save(path, np.asfortranarray(channels)),
    "h.npz": np.savez_compressed,
    "h.mat": lambda path, channels: savemat(path, {"H": channels}),
    "h.h5": save_hdf5,
}


def saved(channels, axes="sample time user tx", path="h.npy"):
    SAVE[path](path, channels)
    return {"path": path, "axes": axes, "noise_power": 0.1, "max_power": 1}


def numbered(samples, steps):
    """Each snapshot's entries are its own number, from 1."""
    return np.arange(1.0, samples * steps + 1).reshape(samples, steps, 1, 1) * np.ones((2, 4), np.complex64)


def steps_played(scenario, split, horizon):
    instances = TrafficSplit(scenario, split, horizon)
    traces = (instances.trace(n, "frames", horizon) for n in range(instances.size))
    return [trace.channels.reshape(len(trace), -1)[:, 0].real.astype(int).tolist() for trace in traces]


def test_a_phase_in_each_snapshot_link_and_rbg_changes_nothing():
    rng = np.random.default_rng(0)
    channels = 1e6 * mg.TrafficScenario(users_per_cell=2).sample(rng, horizon=40).channels[:]
    found = []
    for phases in (1, np.exp(2j * np.pi * rng.random((*channels.shape[:4], 1, 1)))):
        scenario = saved(channels * phases, "time cell rbg user rx tx")
        env = mg.TrafficEnv(scenario, traffic="full-buffer", precoder="slnr", split="test")
        obs = env.reset(seed=0)[0]
        for _ in range(40):
            obs = env.step(mg.pair_users(obs, 1 / obs["mean_throughput"]))[0]
        found.append((env.trace.accuracy, obs["delivered_bits"]))
    np.testing.assert_allclose(found[0][0], found[1][0], rtol=1e-9)
    np.testing.assert_array_equal(found[0][1], found[1][1])
    assert found[0][1].all()


@pytest.mark.parametrize(("horizon", "counts"), [(200, [16, 2, 2]), (30, [16, 2, 2]), (400, [8, 1, 1])])
def test_one_recording_is_cut_into_episodes_within_limits_that_no_horizon_moves(horizon, counts):
    scenario = saved(numbered(1, 4000)[0], "time user tx")
    for split, count, start in zip(SPLITS, counts, (1, 3201, 3601), strict=True):
        starts = start + max(horizon, 200) * np.arange(count)
        assert steps_played(scenario, split, horizon) == (starts[:, None] + np.arange(horizon)).tolist()


def test_many_samples_are_split_by_sample_and_their_starts_come_first():
    assert steps_played(saved(numbered(4, 399)), "train", 2) == [[1, 2], [400, 401]]
    assert steps_played(saved(numbered(4, 400)), "train", 2) == [[1, 2], [401, 402], [201, 202], [601, 602]]
    assert steps_played(saved(numbered(1, 599)), "test", 999) == [list(range(1, 600))]
    with pytest.raises(ValueError, match="at least 3 samples or 600 time steps"):
        mg.TrafficEnv(saved(numbered(1, 599)))


@pytest.mark.parametrize("path", SAVE)
def test_an_env_holds_only_what_it_plays(path):
    channels = numbered(3, 20_000)
    scenario = saved(channels, path=path)
    mg.TrafficEnv(scenario).reset(seed=0)  # imports
    tracemalloc.start()
    env = mg.TrafficEnv(scenario, split="test")
    env.reset(options={"instance": 7})
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    np.testing.assert_array_equal(env.trace.channels[:, 0, 0, :, 0], channels[2, 1400:1600])
    assert held < channels.nbytes / 20


@pytest.mark.parametrize("path", SAVE)
@pytest.mark.parametrize(("place", "value"), [((2, 19_999, 1, 3), np.nan), ((1, 4321, 0, 2), np.inf)])
def test_a_nan_anywhere_is_refused_at_the_start(path, place, value):
    channels = np.ones((3, 20_000, 2, 4), np.complex64)
    channels[place] = value
    with pytest.raises(ValueError, match="sample {}, time {}, user {}, tx {};".format(*place)):
        mg.ChannelDataset(**saved(channels, path=path))


def test_the_papers_task_asks_for_the_time_step(capsys):
    scenario = saved(numbered(3, 5))
    for use in (mg.MultiCellSchedulingEnv, lambda fields: mg.ChannelDataset(**fields)[0]):
        with pytest.raises(ValueError, match=r"has 5 time steps.* time_index"):
            use(scenario)
    np.testing.assert_array_equal(mg.ChannelDataset(**scenario, time_index=3)[1].channels, np.full((1, 1, 2, 1, 4), 9))
    assert [main(shlex.split(f"{command} h.npy {FLAGS}")) for command in ("inspect", "solve")] == [0, 2]
    out, err = capsys.readouterr()
    assert ("3 samples of 5 time steps" in out, "--time-index" in err) == (True, True)
    assert main(shlex.split(f"solve h.npy {FLAGS} --time-index 4 --iterations 0 --start mrt --weights 1,0")) == 0
    network = mg.ChannelDataset(**scenario, time_index=4)[2]
    expected = mg.user_rates(network, mg.Allocation.mrt(network))[0]
    assert np.load("h-solved.npz")["wsr"][2, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("env", "fields", "message"),
    [
        (mg.TrafficEnv, {"weights": [2, 1]}, "weights is for the paper's task"),
        (mg.TrafficEnv, {"slots": 2}, "slots is for the paper's task"),
        (mg.TrafficEnv, {"power_limit": "beam"}, "power_limit is for the paper's task"),
        (mg.TrafficEnv, {"time_index": 0}, "time_index is for the paper's task"),
        (mg.TrafficEnv, {"speeds_kmh": [3]}, "unknown setting of a channel file 'speeds_kmh'"),
        (mg.TrafficEnv, {"rbg_mhz": 0.18, "symbols": 1728}, "carries at most 180"),
        (mg.TrafficEnv, {"serving_base": 1}, "no effect without serving"),
        (mg.MultiCellSchedulingEnv, {"time_index": 0, "budget": 5}, "unknown setting of a channel file 'budget'"),
        (mg.MultiCellSchedulingEnv, {"time_index": 5}, "time_index.* from 0 to 4"),
    ],
)
def test_a_setting_that_would_not_act_is_refused(env, fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        env(saved(numbered(3, 5)) | fields)


@pytest.mark.parametrize(("fields", "symbols"), [({}, 1728), ({"rbg_mhz": 0.18}, 144), ({"symbols": 9000}, 9000)])
def test_a_recordings_symbols(fields, symbols):
    assert mg.TrafficEnv(saved(numbered(3, 5)) | fields).reset(seed=0)[0]["symbols"] == symbols


def test_one_weak_sample_is_no_sign_of_wrong_units():
    channels = numbered(1, 20)[0]
    channels[:19] *= 1e-8
    assert len(mg.ChannelDataset(**saved(channels, "sample user tx"))) == 20


def test_solve_replaces_only_a_file_that_was_named_and_both_commands_record_the_version(capsys):
    assert main(shlex.split("generate --scenario small --samples 2 --out d.npz")) == 0
    Path("d-solved.npz").write_text("mine")
    assert main(shlex.split("solve d.npz --iterations 1")) == 2
    assert Path("d-solved.npz").read_text() == "mine"
    assert main(shlex.split("solve d.npz --iterations 1 --out d-solved.npz")) == 0
    assert {np.load(name)["mumimo_gym_version"].item() for name in ("d.npz", "d-solved.npz")} == {mg.__version__}
    (line,) = capsys.readouterr().err.splitlines()  # and no progress bar
    assert "d-solved.npz exists already" in line
