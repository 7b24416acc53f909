"""From `import mumimo_gym` to the first step of the default env, in a fresh interpreter."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.report import Target, show

_FIRST_STEP = """
import time
began = time.perf_counter()
import gymnasium, mumimo_gym
env = gymnasium.make("MuMimoRBG-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - began)
"""


def _first_step(cache: str) -> float:
    variables = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return float(
        subprocess.run([sys.executable, "-c", _FIRST_STEP], env=variables, capture_output=True, check=True).stdout
    )


def run() -> list[Target]:
    with tempfile.TemporaryDirectory() as cache:
        cold = _first_step(cache)
        warm = statistics.median(_first_step(cache) for _ in range(5))
    show("From import to the first step", [("kernels", "s"), ("compiled", f"{cold:.1f}"), ("cached", f"{warm:.2f}")])
    return [Target("import to first step, s", warm, 2, 1), Target("first compile, s", cold, 60, 20)]
