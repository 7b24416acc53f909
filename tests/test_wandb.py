"""W&B, with the real client. Nothing here leaves this machine."""

import json
import socket
import time
from pathlib import Path

import pytest

from mumimo_train.training import wandb_link
from support import run_python
from test_training import launch, rows, train


def record(folder):
    """The records of the folder's one offline run, by type."""
    (file,) = Path(folder).glob("wandb/offline-run-*/*.wandb")
    by_type = {}
    for line in map(json.loads, run_python("-m", "wandb", "leet", "inspect", "--json", file).stdout.splitlines()):
        by_type.setdefault(line["type"], []).append(line[line["type"]])
    return by_type


def history(records):
    return [{key: value for key, value in row["item"].items() if key[0] != "_"} for row in records["history"]]


def test_without_a_key_an_sb3_run_is_logged_offline_against_one_axis(workdir, capsys):
    assert train("ppo --episodes 8 --out run --wandb auto") == 0
    assert "wandb sync run/wandb/offline-run-" in capsys.readouterr().err
    records = record("run")
    assert history(records) == rows("run")
    assert {"train/return", "train/gain", "train/entropy", "loss/value", "validation/gain"} <= set(history(records)[-1])
    assert ("*", "episodes") in [(metric.get("glob_name"), metric.get("step_metric")) for metric in records["metric"]]
    assert records["run"][0]["config"]["update"]["learner"] == "ppo"


def test_a_killed_run_ends_as_one_whole_record_under_its_id(workdir):
    process = launch("knet", extra="--wandb offline")
    process.kill()
    process.communicate()
    deadline = time.monotonic() + 60
    while "wandb sync" not in Path("broken/wandb.log").read_text() and time.monotonic() < deadline:
        time.sleep(0.1)
    first = record("broken")
    assert history(first) == rows("broken")
    assert train("knet --out broken --resume --wandb offline") == 0
    second = record("broken")
    assert history(second) == rows("broken")
    assert first["run"][0]["run_id"] == second["run"][0]["run_id"]


def test_a_server_that_never_answers_neither_stalls_nor_loses_the_run(workdir, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setattr(wandb_link, "FINISH_SECONDS", 2.0)
        assert train("knet --episodes 6 --out run --wandb auto") == 0
    assert "did not get every row" in capsys.readouterr().err
    assert train("knet --out run --resume --wandb offline") == 0
    assert history(record("run")) == rows("run")


@pytest.mark.parametrize(
    ("variables", "mode"),
    [
        ({}, "offline"),
        ({"WANDB_API_KEY": "k"}, "online"),
        ({"NETRC": "netrc"}, "online"),
        ({"WANDB_API_KEY": "k", "WANDB_MODE": "offline"}, "offline"),
        ({"WANDB_MODE": "disabled"}, "off"),
    ],
)
def test_the_default_mode(workdir, monkeypatch, variables, mode):
    Path("netrc").write_text("machine api.wandb.ai login user password k")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert wandb_link.choose_mode("auto") == mode
