import ast
import importlib
import zipfile
from pathlib import Path

import pytest

from support import ROOT, run_python

LAYERS = ["mumimo_gym.radio", "mumimo_gym.solver", "mumimo_gym.envs", "mumimo_agents", "mumimo_train"]

WITHOUT_TORCH = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, wandb=None)
import gymnasium
gymnasium.make("mumimo_gym:MuMimoRBG-v0", scenario="small", horizon=2).reset()
assert not {"mumimo_agents", "mumimo_train", "matplotlib"} & set(sys.modules)
from mumimo_train.cli import main
sys.exit(main("evaluate most-links --scenario small --instances 2 --horizon 2 --workers 1".split()))
"""


def test_the_env_and_the_heuristics_need_no_torch(tmp_path):
    assert "most-links" in run_python("-c", WITHOUT_TORCH, cwd=tmp_path).stdout


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_one_way(layer):
    above = tuple(LAYERS[LAYERS.index(layer) + 1 :])
    for path in Path(importlib.import_module(layer).__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [".".join(filter(None, [getattr(node, "module", None), alias.name])) for alias in node.names]
                assert not [name for name in names if name.startswith(above)], path


def test_the_wheel_runs_where_nothing_can_be_cached(tmp_path):
    run_python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name for path in site.glob("*") if not path.suffix} == {"mumimo_gym", "mumimo_agents", "mumimo_train"}
    # Permissions do not stop root, but a file in a folder's place stops everyone.
    blocker = site / "mumimo_gym/solver/kernels/__pycache__"
    blocker.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker))
    command = "-m mumimo_train evaluate hungarian --scenario small --instances 1 --horizon 2"
    done = run_python(*command.split(), cwd=tmp_path, PYTHONPATH=str(site), **nowhere)
    assert "hungarian" in done.stdout
    assert done.stderr.count("compiling the solver") == 1
    assert not list(tmp_path.rglob("*.nbi"))
