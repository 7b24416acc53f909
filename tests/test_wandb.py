"""W&B, with the real client. Nothing here leaves this machine."""

import json
import os
import socket
import time
from pathlib import Path

import pytest

from mumimo_train.training import wandb_link
from mumimo_train.training.recorder import Recorder
from support import run_python
from test_training import launch, rows, train
from wandb_server import Server


def record(folder):
    """The records of the folder's one offline run, by type."""
    (file,) = Path(folder).glob("wandb/offline-run-*/*.wandb")
    by_type = {}
    for line in map(json.loads, run_python("-m", "wandb", "leet", "inspect", "--json", file).stdout.splitlines()):
        by_type.setdefault(line["type"], []).append(line[line["type"]])
    return by_type


def history(records):
    return [{key: value for key, value in row["item"].items() if key[0] != "_"} for row in records["history"]]


def test_without_a_key_an_sb3_run_is_logged_offline_against_one_axis(workdir, monkeypatch, capsys):
    with Server() as server:
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        assert train("ppo --episodes 8 --out run --wandb auto") == 0
        server.shutdown()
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
    assert (history(first), first["exit"][0]["exit_code"]) == (rows("broken"), 1)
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


def wandb(*words):
    run_python("-m", "wandb", *words)


@pytest.fixture
def server(workdir, monkeypatch):
    """The user has logged in to it, and has no W&B variables but those of folders."""
    monkeypatch.setenv("NETRC", str(workdir / "netrc"))
    with Server() as server:
        with monkeypatch.context() as logging_in:
            logging_in.setenv("WANDB_BASE_URL", server.url)  # so that no mistake can reach another host
            wandb("login", "--host", server.url, "0" * 40)
        assert server.url in Path(os.environ["WANDB_CONFIG_DIR"], "settings").read_text()
        yield server
        server.shutdown()


def test_after_a_login_a_run_goes_online_and_resumes_there(server, monkeypatch):
    monkeypatch.setenv("WANDB_PROJECT", "mine")
    assert train("knet --episodes 6 --out run --wandb auto") == 0
    assert train("knet --episodes 12 --out run --resume --wandb auto") == 0
    ((name, run),) = server.runs.items()
    assert (run.project, run.exit_code, server.rows(name)) == ("mine", 0, rows("run"))


@pytest.mark.parametrize(("command", "records"), [("offline", 1), ("disabled", 0)])
def test_wandbs_own_switches_are_obeyed(server, command, records):
    wandb(command)
    server.requests = 0
    assert train("knet --episodes 6 --out run --wandb auto") == 0
    assert (server.requests, len(list(Path("run").glob("wandb/*run-*")))) == (0, records)


def test_a_crash_is_reported_as_one_and_its_id_hides_no_rows_of_another_run(server, monkeypatch, capsys):
    monkeypatch.setenv("WANDB_RUN_ID", "used")
    with monkeypatch.context() as broken:
        broken.setattr(Recorder, "finish", lambda _: 1 / 0)
        assert train("knet --episodes 6 --out first --wandb auto") == 2
    assert (server.runs["used"].exit_code, server.runs["used"].project) == (1, "mumimo-gym")
    assert train("knet --episodes 6 --seed 1 --out second --wandb auto") == 0
    assert "belongs to another run" in capsys.readouterr().err
    assert [server.rows(name) for name in server.runs] == [rows("first"), rows("second")]
