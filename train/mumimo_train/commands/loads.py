"""`mumimo evaluate --loads`: one evaluation for each load."""

import argparse
from pathlib import Path
from typing import Any

from mumimo_gym import checks
from mumimo_gym.roles import TRAFFIC
from mumimo_gym.seams.traffic import at_load
from mumimo_train.evaluation.plot import draw_by_load
from mumimo_train.evaluation.records import with_records
from mumimo_train.evaluation.runner import evaluate
from mumimo_train.evaluation.table import title
from mumimo_train.evaluation.traces import task_of
from mumimo_train.figures import save_figure
from mumimo_train.files import write_atomically
from mumimo_train.tables import align, csv_records
from mumimo_train.tasks.method import describe
from mumimo_train.tasks.traffic import TrafficTask


def read_loads(words: list[str]) -> list[float]:
    """A comma could be a list's or a decimal's, so it is refused."""
    try:
        return sorted({checks.real("--loads", float(word), 0) for word in words})
    except ValueError:
        raise ValueError(f"--loads takes Mbit/s with spaces between, as in 4 5.5 7, got {' '.join(words)!r}") from None


def sweep(agents: list[str], loads: list[float], options: dict[str, Any], arguments: argparse.Namespace) -> None:
    """--json gets a file for each load, and --csv a column."""
    options = options | with_records(
        agents, **{key: options[key] for key in ("task", "scenario", "horizon", "traffic")}
    )
    if options["task"] != TRAFFIC:
        raise ValueError("--loads needs --task traffic")
    name, traffic = options["scenario"] or TrafficTask.default_scenario, options["traffic"] or TrafficTask.traffic
    scenarios = {load: at_load(name, traffic, load) for load in loads}
    results, written = {}, []
    for load, scenario in scenarios.items():
        results[load] = result = evaluate(agents, progress=True, **options | {"scenario": scenario})
        result.settings.update(scenario=describe(name), load_mbps=load)
        if arguments.json is not None:
            path = Path(arguments.json)
            written.append(path.with_stem(f"{path.stem}-{load:g}"))
            result.save(written[-1])
    if arguments.csv is not None:
        records = [{"load_mbps": load, **record} for load, result in results.items() for record in result.records()]
        write_atomically(arguments.csv, csv_records(records).encode())
    if arguments.plot is not None:
        save_figure(draw_by_load(results), arguments.plot)
    score, rows = task_of(result).score, [("method", *(f"{load:g}" for load in loads))]
    for m, method in enumerate(result.methods):
        rows.append((method, *(score.show(one.summary()[m]["score"]) for one in results.values())))
    print(f"{title(result)}\nMean {score.name} by load, in Mbit/s a user; {score.direction}.\n\n{align(rows)}")
    for path in filter(None, (*written, arguments.csv, arguments.plot)):
        print(f"Wrote {path}")
