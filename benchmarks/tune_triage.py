"""Tunes `triage` for the presets, from its stored constants. Usage: python -m benchmarks.tune_triage [PRESET ...]

Each search is a run of `mumimo train triage` in `results/triage`, so an interrupted one goes on. The whole takes about
15 minutes on one core. `xr` is not searched: it costs too much, and what its smaller stand-ins found was worse on it.
Its constants began as such a result, and were then changed one at a time on its validation instances.
"""

import json
import sys
from pathlib import Path

from mumimo_agents.stored import versioned
from mumimo_agents.traffic.baselines import CONSTANTS_FILE
from mumimo_gym.traffic import TRAFFIC_KINDS
from mumimo_train import train
from mumimo_train.io.files import write_atomically

_HERE = Path(__file__).parent
# The scenario, and for each kind of traffic the horizon and the pairs in each of 30 updates.
SEARCHES = {
    "small": ("small", (200, 48), (200, 20), (200, 6)),
    "macro": (_HERE / "macro_narrow.toml", (100, 48), (100, 16), (150, 6)),
    "xr-small": ("xr-small", (400, 128), (600, 8), (500, 4)),
    "xr-small-free": (_HERE / "xr_small_free.toml", (400, 128), (600, 8), (500, 4)),
}

for preset in sys.argv[1:] or SEARCHES:
    scenario, *budgets = SEARCHES[preset]
    for traffic, (horizon, pairs) in zip(TRAFFIC_KINDS, budgets, strict=True):
        out = Path("results/triage") / f"{preset}-{traffic}"
        sizes = {"pairs": pairs, "batch": 1, "episodes": 60 * pairs}
        task = {"scenario": str(scenario), "traffic": traffic, "horizon": horizon, "threads": 1, "wandb": "off"}
        checks = {"validations": 1, "validation_instances": pairs + 1}
        train("triage", out=out, resume=out.exists(), **task, **sizes, **checks)
        table = json.loads(CONSTANTS_FILE.read_bytes())
        table[preset][versioned("triage")][traffic] = json.loads((out / "best.json").read_bytes())
        write_atomically(CONSTANTS_FILE, json.dumps(table, indent=1, sort_keys=True).encode() + b"\n")
