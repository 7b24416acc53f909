"""`mumimo generate`, `inspect` and `solve`, and files as `--scenario`."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import mumimo_gym as mg
from mumimo_train import Evaluation
from mumimo_train.cli import main
from support import ROOT
from training_support import train

pytestmark = pytest.mark.usefixtures("workdir")
TOML = 'cells = 2\nusers = 3\nrbgs = 2\ntx_antennas = 4\nrx_antennas = 1\nstreams = 1\ndelay_profile = "TDL-A"\n'


def mumimo(command):
    return main(shlex.split(command))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_format_holds_the_same_networks(encoding):
    Path("my é.TOML").write_text(TOML + 'power_limit = "cell"\nweights = [1, 2, 3]', encoding, newline="\r\n")
    datasets = []
    for name in ("a.h5", "a.NPZ", "a.mat"):
        assert mumimo(f"generate --scenario 'my é.TOML' --samples 3 --out {name}") == 0
        datasets.append([vars(network) for network in mg.ChannelDataset(name)])
    np.testing.assert_equal(datasets[1:], datasets[:1] * 2)
    assert (datasets[0][2]["channels"].shape, datasets[0][2]["power_limit"]) == ((2, 2, 3, 1, 4), "cell")
    assert mumimo("compare zf fp --scenario a.mat --iterations 3") == 0


@pytest.mark.slow
def test_knet_trains_and_evaluates_on_a_generated_file():
    assert mumimo("generate --scenario small --samples 30 --out data.h5") == 0
    assert train("knet --scenario data.h5 --episodes 6 --validation-instances 20 --out run") == 0
    assert mumimo("evaluate run knet --scenario data.h5 --horizon 3 --workers 2 --json r.json") == 0
    assert Evaluation.load("r.json").wsr.shape == (2, 3, 4)


@pytest.mark.parametrize(
    "options", ["--out r.npz --scheduler most-links", "--out r.mat --start rzf --power-limit cell"]
)
def test_solve_writes_allocations_that_have_their_rates(options):
    np.save("h.npy", 1e-5 * np.random.default_rng(0).standard_normal((4, 3, 2, 5)))
    flags = "--axes 'sample rbg user tx' --noise-power -91.4dBm --max-power '1 W' --weights 1,2"
    assert mumimo(f"solve h.npy {flags} --iterations 5 --samples 3 {options}") == 0
    saved = loadmat("r.mat") if "r.mat" in options else dict(np.load("r.npz"))
    network = mg.ChannelDataset("h.npy", axes="sample rbg user tx", noise_power="-91.4 dBm", max_power=1)[2]
    rates = mg.user_rates(network, mg.Allocation(saved["rbg"][2], saved["beams"][2]))
    np.testing.assert_allclose(saved["user_rates"][2], rates)
    assert (saved["wsr"].shape, saved["wsr"][2, -1]) == ((3, 6), pytest.approx(rates @ [1, 2]))


def test_inspect_lists_variables_and_then_the_snr(capsys):
    np.savez("h.npz", H=np.full((5, 2, 4), 1e-5), other=np.ones(3))
    assert mumimo("inspect h.npz") == 0
    assert "H: (5, 2, 4) real" in capsys.readouterr().out
    Path("h.toml").write_text(
        'path = "h.npz"\nkey = "H"\naxes = "sample user tx"\nnoise_power = "-90 dBm"\nmax_power = 1'
    )
    assert mumimo("inspect h.toml --max-power 10") == 0
    assert "median 30.0 dB" in capsys.readouterr().out
    assert mumimo("evaluate greedy --scenario h.toml --horizon 2") == 0


def test_a_version_1_dataset_still_opens():
    assert mg.ChannelDataset(ROOT / "tests/data/channels-v1.h5")[1].serving.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve absent.mat", "no file"),
        ("solve d.npz --out d.npz", "the channel file itself"),
        ("solve d.npz --out r.csv", "must end in"),
        ("solve d.npz --noise-power -91.4", "dBm"),
        ("solve d.npz --serving a,b", "numbers separated by commas"),
        ("solve d.npz --power-limit cell --scheduler greedy", "cannot go with"),
        ("generate --samples 100000000 --out big.npz", "Use .h5"),
        ("evaluate greedy --scenario bad.toml", "Did you mean 'users'"),
        ("evaluate greedy --scenario notes.txt", "neither a channel file"),
        ("evaluate greedy --scenario d.npz --instances 5", "instances must be from 1 to 1"),
    ],
)
def test_bad_input_prints_one_line_and_writes_nothing(capsys, command, message):
    assert mumimo("generate --scenario small --samples 2 --out d.npz") == 0
    Path("bad.toml").write_text("user = 3"), Path("notes.txt").write_text("1, 2")
    capsys.readouterr()
    assert mumimo(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert len(list(Path().iterdir())) == 3
