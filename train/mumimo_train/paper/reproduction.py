"""Runs experiments into a folder, and reports on all that the folder holds."""

import sys
from collections.abc import Mapping
from pathlib import Path

from mumimo_gym import formats
from mumimo_train.evaluation.play import Evaluator
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.workers import Workers
from mumimo_train.io.figures import save_figure
from mumimo_train.io.files import check_writable, locked, read_json, write_atomically, write_json
from mumimo_train.paper.experiments import EXPERIMENTS, Experiment, Picture, experiments_of
from mumimo_train.paper.report import Image, Section, as_html, as_markdown
from mumimo_train.paper.runs import CASTS, NEWEST_CAST
from mumimo_train.paper.tabulation import claim_rows, method_rows

REPORT = "report.html"
_MARKER = "reproduction.json"
_FEW_INSTANCES = 100


def reproduce(names: list[str], folder: Path, instances: int, workers: int | None) -> list[Section]:
    """Play what the folder lacks of the experiments `names`. The report also has any other that is complete there."""
    _check_folder(folder)
    with locked(folder / ".lock", f"another `mumimo reproduce` is writing to {folder}"):
        return _reproduce(names, folder, instances, workers)


def _reproduce(names: list[str], folder: Path, instances: int, workers: int | None) -> list[Section]:
    jobs: dict[Path, Evaluator] = {}
    cast, covered = _cast_of(folder), []
    experiments = experiments_of(CASTS[cast])
    for name, experiment in experiments.items():
        files = [(run, folder / "raw" / f"{run.name}.json") for run in experiment.runs_with_controls]
        if name in names or all(path.exists() for _, path in files):
            own = {path: run.evaluator(instances, workers) for run, path in files}
            stored = [evaluator.read_progress(path) for path, evaluator in own.items()]
            if name in names or all(one and one.settings["instances"] >= instances for one in stored):
                jobs |= own
                covered.append(name)
    write_json(folder / _MARKER, formats.REPRODUCTION, {"pnet": cast})
    with Workers() as pool:
        results = {
            path.stem: evaluator.resume(path, pool, f"[{n}/{len(jobs)}] {path.stem}")
            for n, (path, evaluator) in enumerate(jobs.items(), 1)
        }
    sections = [_section(name, experiments[name], results, folder) for name in covered]
    provenance = _provenance(covered, instances, results)
    write_atomically(folder / "report.md", as_markdown(sections, provenance, CASTS[cast].note).encode())
    write_atomically(folder / REPORT, as_html(sections, provenance, CASTS[cast].note).encode())
    return sections


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {str(folder)!r} is a file")
    check_writable("--out", folder / REPORT)
    if (folder / _MARKER).exists():
        read_json(folder / _MARKER, formats.REPRODUCTION)
    elif taken := [name for name in (REPORT, "report.md", "raw", "figures") if (folder / name).exists()]:
        raise ValueError(f"{folder / taken[0]} was not written by `mumimo reproduce`. Use another --out")


def _cast_of(folder: Path) -> str:
    marker = folder / _MARKER
    cast = read_json(marker, formats.REPRODUCTION).get("pnet") if marker.exists() else NEWEST_CAST
    if cast not in list(CASTS):
        raise ValueError(f"{marker} is damaged: it names {cast!r} as P-Net")
    if cast != NEWEST_CAST:
        print(f"{folder} goes on with {cast} as P-Net. For the paper's own rule, use another --out", file=sys.stderr)
    return cast


def _section(name: str, experiment: Experiment, results: Mapping[str, Evaluation], folder: Path) -> Section:
    images = [_draw(picture, results, folder) for picture in experiment.pictures]
    return Section(name, experiment.title, claim_rows(experiment, results), method_rows(experiment, results), images)


def _draw(picture: Picture, results: Mapping[str, Evaluation], folder: Path) -> Image:
    from matplotlib.figure import Figure  # slow to import

    figure, path = Figure(layout="constrained"), f"figures/{picture.name}.png"
    picture.draw(figure, [(run, results[run.name]) for run in picture.runs])
    save_figure(figure, (folder / path).with_suffix(".pdf"))
    save_figure(figure, folder / path)
    return Image(path, picture.caption, (folder / path).read_bytes())


def _provenance(names: list[str], instances: int, results: Mapping[str, Evaluation]) -> list[str]:
    command = " ".join(
        ["mumimo reproduce", *(names if len(names) < len(EXPERIMENTS) else []), f"--instances {instances}"]
    )
    settings = [result.settings for result in results.values()]
    versions = dict.fromkeys(f"{name} {version}" for one in settings for name, version in one["versions"].items())
    used = {name for one in settings for name in (*one["agents"], *one["beamformers"])}
    weights = sorted(name for name in used if name and name.rpartition("-v")[2].isdigit())
    caution = " That is too few to publish: the intervals are wide." if instances < _FEW_INSTANCES else ""
    return [
        f"Each figure is from the first {instances} test instances.{caution}",
        f"Command: {command}. Weights: {', '.join(weights)}. Versions: {', '.join(versions)}.",
    ]
