"""W&B, with the real client. Nothing here leaves this machine."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import wandb

import mumimo_train
from mumimo_train.cli import main
from mumimo_train.training import wandb_link
from mumimo_train.training.recorder import Recorder
from mumimo_train.training.run_folder import RunFolder
from support import run_python
from training_support import no_curves, rows  # noqa: F401
from wandb_server import Server

pytestmark = pytest.mark.slow  # the client starts a service

TINY = "--scenario small --horizon 4 --validations 2 --validation-instances 2 --batch 2"


@pytest.fixture(autouse=True)
def fresh_client(workdir):
    """wandb reads its settings once in a session."""
    yield
    wandb.teardown()


def train(command):
    return main(f"train {TINY} {command}".split())


def best_of(folder):
    best = max(rows(folder), key=lambda row: row.get("validation/wsr", 0))
    return {"best/episodes": best["episodes"], "best/gain": best["validation/gain"]}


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
        assert train("ppo --rollout-steps 4 --episodes 8 --out run --wandb auto") == 0
        server.shutdown()
        assert server.requests == 0
    assert "wandb sync" in capsys.readouterr().err
    records = record("run")
    assert history(records) == rows("run")
    assert {"train/return", "train/gain", "train/entropy", "loss/value", "validation/gain"} <= set(history(records)[-1])
    assert ("train/*", "episodes") in [(one.get("glob_name"), one.get("step_metric")) for one in records["metric"]]
    assert records["run"][0]["config"]["update"]["learner"] == "ppo"
    assert "entropy_bonus" not in records["run"][0]["config"]["update"]


def test_a_killed_run_ends_as_one_whole_record_under_its_id(workdir, monkeypatch):
    command = f"train knet {TINY} --episodes 48 --checkpoint-seconds 0 --wandb offline --out broken".split()
    with subprocess.Popen([sys.executable, "-m", "mumimo_train", *command]) as process:
        while len(rows("broken")) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert 0 < rows("broken")[-1]["episodes"] < 48
    monkeypatch.setattr(sys, "argv", ["mumimo", *command, "--resume"])
    assert main() == 0
    records = record("broken")
    assert history(records) == rows("broken")
    assert records["run"][0]["run_id"] == RunFolder(Path("broken")).read_description()["id"]
    assert next(one["args"] for one in records["environment"] if one.get("program")) == [*command, "--resume"]


def test_an_open_run_gets_the_rows_and_stays_open_and_its_config_trains_again(workdir):
    short = {"scenario": "small", "horizon": 4, "episodes": 12, "validations": 2, "validation_instances": 2}
    with wandb.init(mode="offline", config={"learning_rate": 0.01}) as run:
        mumimo_train.train("knet", out="first", **short, **run.config)
        assert wandb.run is run
        assert {key: run.summary[key] for key in best_of("first")} == best_of("first")
        config = dict(run.config)
    assert history(record(".")) == rows("first")
    mumimo_train.train("knet", out="second", **config | {"wandb": "off"})
    assert rows("second")[-1]["validation/wsr"] == rows("first")[-1]["validation/wsr"]


def test_a_failure_of_the_client_does_not_end_the_run(workdir, monkeypatch, capsys):
    monkeypatch.setattr(wandb.Run, "log", lambda *_: 1 / 0)
    assert train("knet --episodes 12 --out run --wandb offline") == 0
    assert capsys.readouterr().err.count("did not get every row") == 1
    assert (rows("run")[-1]["episodes"], wandb.run) == (12, None)


def test_a_server_that_never_answers_neither_stalls_nor_loses_the_run(workdir, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setattr(wandb_link, "CONNECT_SECONDS", 1.0)
        monkeypatch.setattr("wandb.sdk.lib.identity._RESOLVE_TIMEOUT_SECONDS", 0.2, raising=False)  # to be quick
        assert train("knet --episodes 6 --out run --wandb auto") == 0
    assert "logs offline" in capsys.readouterr().err
    assert history(record("run")) == rows("run")


def wandb_command(*words):
    run_python("-m", "wandb", *words)


@pytest.fixture
def server(workdir, monkeypatch):
    """The user has logged in to it, and has no W&B variables but those of folders."""
    monkeypatch.setenv("NETRC", str(workdir / "netrc"))
    with Server() as server:
        with monkeypatch.context() as logging_in:
            logging_in.setenv("WANDB_BASE_URL", server.url)  # so that no mistake can reach another host
            wandb_command("login", "--host", server.url, "0" * 40)
        assert server.url in Path(os.environ["WANDB_CONFIG_DIR"], "settings").read_text()
        yield server
        wandb.teardown()
        server.shutdown()


def test_after_a_login_a_run_goes_online_and_resumes_there(server, monkeypatch):
    monkeypatch.setenv("WANDB_PROJECT", "mine")
    assert train("knet --episodes 6 --out run --wandb auto") == 0
    assert train("knet --episodes 12 --out run --resume --wandb auto") == 0
    ((name, run),) = server.runs.items()
    assert (run.project, run.exit_code, server.rows(name)) == ("mine", 0, rows("run"))
    assert best_of("run").items() <= run.summary.items()


def test_a_server_that_stops_answering_cannot_hold_the_end_and_gets_the_rows_later(server, monkeypatch, capsys):
    monkeypatch.setattr(wandb_link, "FINISH_SECONDS", 1.0)
    server.takes_rows = False
    assert train("knet --episodes 6 --out run --wandb auto") == 0
    assert "did not get every row" in capsys.readouterr().err
    monkeypatch.setattr(wandb_link, "FINISH_SECONDS", 30.0)
    server.takes_rows = True
    assert train("knet --out run --resume --wandb auto") == 0
    assert [server.rows(name) for name in server.runs] == [rows("run")]


@pytest.mark.parametrize(("command", "records"), [("offline", 1), ("disabled", 0)])
def test_wandbs_own_switches_are_obeyed(server, command, records):
    wandb_command(command)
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
