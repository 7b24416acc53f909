"""Tiny runs of `mumimo train`, and readers of their folders."""

import contextlib
import shlex
from pathlib import Path
from unittest import mock

import pytest
import torch

from mumimo_train.cli import main
from mumimo_train.training.run_folder import RunFolder

TINY = "--scenario small --horizon 4 --validations 2 --validation-instances 2 --batch 2 --wandb off"


@pytest.fixture(autouse=True)
def no_curves(request, monkeypatch):
    """Drawing one takes longer than these runs. Only a test with `curve` in its name gets them."""
    if "curve" not in request.node.name:
        monkeypatch.setattr("mumimo_train.training.recorder.save_curve", lambda *_: None)


def tiny(command):
    """The command line of a tiny run. `command` begins with the learner."""
    learner, _, rest = command.partition(" ")
    if learner == "traffic-net" or "--task traffic" in rest:
        rest = f"--horizon 15 {rest}"  # so that frames are due
    elif learner.startswith("ppo"):
        rest = f"--rollout-steps 4 {'--minibatches 4' * ('beams' in rest)} {rest}"
    return f"train {learner} {TINY} {rest}"


def train(command):
    return main(shlex.split(tiny(command)))


def rows(folder):
    return RunFolder(Path(folder)).read_metrics()


def untimed(folder):
    return [{key: value for key, value in row.items() if "second" not in key} for row in rows(folder)]


def weights(path):
    return torch.load(path, weights_only=True)["weights"]


def assert_same_run(found, expected):
    for name in ("last.pt", "best.pt"):
        torch.testing.assert_close(weights(f"{found}/{name}"), weights(f"{expected}/{name}"), rtol=0, atol=0)
    assert untimed(found) == untimed(expected)


def assert_resumes(command):
    """Leaves the runs `whole` and `broken`. The second is stopped, and goes on with fewer threads."""
    command += " --checkpoint-seconds 0"
    assert train(f"{command} --out whole --threads 2") == 0
    with interrupted():
        assert train(f"{command} --out broken") == 130
    assert train(f"{command} --out broken --resume --threads 1") == 0
    assert_same_run("broken", "whole")


@contextlib.contextmanager
def interrupted():
    """Ctrl-C arrives when the second update has been logged, and before it is saved."""
    append = RunFolder.append_metrics

    def append_and_stop(folder, row):
        append(folder, row)
        if len(folder.read_metrics()) == 3:
            raise KeyboardInterrupt

    with mock.patch.object(RunFolder, "append_metrics", append_and_stop):
        yield
