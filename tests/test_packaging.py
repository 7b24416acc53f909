import zipfile

import pytest

from support import ROOT, run_python

WITHOUT_TORCH = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, wandb=None)
import gymnasium
gymnasium.make("mumimo_gym:MuMimoRBG-v0", scenario="small", horizon=2).reset()
assert not {"mumimo_agents", "mumimo_train", "matplotlib"} & set(sys.modules)
from mumimo_train.cli import main
sys.exit(main("evaluate most-links --scenario small --instances 2 --horizon 2 --workers 1".split()))
"""


@pytest.mark.slow
def test_the_env_and_the_heuristics_need_no_torch(tmp_path):
    assert "most-links" in run_python("-c", WITHOUT_TORCH, cwd=tmp_path).stdout


@pytest.mark.slow
def test_the_wheel_runs_where_nothing_can_be_cached(tmp_path):
    run_python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name for path in site.glob("*") if not path.suffix} == {"mumimo_gym", "mumimo_agents", "mumimo_train"}
    # Permissions do not stop root, but a file in a folder's place stops everyone.
    for package in site.rglob("__init__.py"):
        (blocker := package.with_name("__pycache__")).touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker))
    command = "-m mumimo_train evaluate hungarian --scenario small --instances 1 --horizon 2"
    done = run_python(*command.split(), cwd=tmp_path, PYTHONPATH=str(site), **nowhere)
    assert "hungarian" in done.stdout
    assert done.stderr.count("compiling the solver") == 1
    assert not list(tmp_path.rglob("*.nbi"))
    for data in ("agents/mumimo_agents/weights", "train/mumimo_train/leaderboard/entries"):
        packed = site / data.partition("/")[2]
        assert {path.name for path in packed.iterdir()} == {path.name for path in (ROOT / data).iterdir()}
