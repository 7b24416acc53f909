import shlex
from pathlib import Path

import pandas as pd
import pytest

from mumimo_train import Evaluation
from mumimo_train.cli import main
from support import run_python

QUICK = "evaluate --scenario small --instances 3 --horizon 4 --workers 1"


@pytest.mark.slow
def test_a_table_survives_an_output_that_lacks_its_letters(workdir):
    command = shlex.split("-m mumimo_train benchmark greedy --name Zoë --tasks small --instances 2 --workers 1")
    assert r"Zo\xeb (yours)" in run_python(*command, PYTHONIOENCODING="ascii").stdout


def test_evaluate_prints_the_table_and_writes_both_files(workdir, capsys):
    assert main(shlex.split(f"{QUICK} greedy --json 'new folder/r.json' most-links --plot r.PNG")) == 0
    out, err = capsys.readouterr()
    result = Evaluation.load("new folder/r.json")
    assert result.methods == ("greedy", "most-links")
    assert str(result) in out
    assert "3/3" not in err  # a log is no terminal
    assert Path("r.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_csv_has_each_instance_and_keeps_labels_as_text(workdir):
    Path("=cmd.py").write_text("import numpy\ngo = lambda obs: numpy.argsort(obs['rate'])")
    assert main(shlex.split(f"{QUICK} =cmd.py:go --against greedy --csv r.csv --json r.json")) == 0
    frame, result = pd.read_csv("r.csv"), Evaluation.load("r.json")
    assert frame["method"].tolist() == ["'=cmd.py:go"] * 3 + ["greedy"] * 3
    assert frame["wsr"].tolist() == pytest.approx(result.wsr[:, :, -1].ravel(), rel=1e-15)
    assert frame["gain"].tolist()[3:] == [0, 0, 0]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("evalute", "Did you mean 'evaluate'"),
        (QUICK, "AGENT"),
        (f"{QUICK} gredy", "Did you mean 'greedy'"),
        (f"{QUICK} 'two\nlines'", "unknown agent"),
        (f"{QUICK} greedy --scenario smal", "Did you mean 'small'"),
        (f"{QUICK} greedy --instance=3", "Did you mean '--instances'"),
        (f"{QUICK} greedy --instances many", "--instances"),
        (f"{QUICK} greedy --instances 1001", "instances must be from 1 to 1000"),
        (f"{QUICK} greedy --horizon 0", "horizon"),
        (f"{QUICK} greedy --workers 0", "workers"),
        (f"{QUICK} greedy --seed -1", "seed"),
        (f"{QUICK} greedy --beamformer relaxed:3", "alpha"),
        (f"{QUICK} greedy --plot curves.txt", "must end in"),
        ("reproduce --quick --instances 2", "not allowed with"),
        ("benchmark --skip-uncontested", "--skip-uncontested needs an agent"),
        (f"{QUICK} greedy --json .", "--json: cannot write"),
        (f"{QUICK} greedy --json bad.py/r.json", "--json: cannot write"),
        (f"{QUICK} greedy --json r.png --plot ./r.png", "same file"),
        (f"{QUICK} greedy --json r --csv r", "--json and --csv name the same file"),
        (f"{QUICK} greedy --against most_links", "Did you mean 'most-links'"),
        (f"{QUICK} greedy --scenario bad.py", "as in 'bad.py:name'"),
        (f"{QUICK} greedy --scenario bad.py:wrong", "an object with sample(rng)"),
        (f"{QUICK} bad.py:wrong", "order must have shape"),
        (f"{QUICK} bad.py:fails", "KeyError: 'snr' (while playing bad.py:fails on instance 0, at bad.py line 2)"),
        (f"{QUICK} bad.py:fails --workers 2", "at bad.py line 2"),
        (f"{QUICK} broken.py:policy", "SyntaxError"),
    ],
)
def test_bad_input_prints_one_line_and_writes_nothing(workdir, capfd, command, message):
    Path("bad.py").write_text("wrong = lambda obs: [0]\nfails = lambda obs: obs['snr']")
    Path("broken.py").write_text("def")
    assert main(shlex.split(command)) == 2
    out, err = capfd.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err
    assert {path.name for path in workdir.iterdir()} == {"bad.py", "broken.py"}
