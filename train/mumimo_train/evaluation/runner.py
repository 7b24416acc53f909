"""`evaluate`."""

from collections.abc import Iterable, Mapping

from mumimo_gym import checks
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.solver.beamformers import BeamformerLike
from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.methods import MethodLike, read_methods
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.workers import Workers


def evaluate(
    methods: Iterable[MethodLike] | Mapping[str, MethodLike],
    *,
    scenario: ScenarioLike = "joint",
    instances: int | None = None,
    horizon: int = 100,
    beamformer: BeamformerLike = "fastfp",
    seed: int = 0,
    workers: int | None = None,
    split: str = "test",
    reference: str = "hungarian",
    skip_uncontested: bool = False,
    extras: Iterable[str] = (),
    best_of: int = 1,
    record_alpha: bool = False,
    progress: bool = False,
) -> Evaluation:
    """Play every method on the first `instances` instances of the split, beside the reference.

    Args:
        methods: a list, or a dict from label to method. A method is anything that `mumimo_agents.load` takes, or a
            pair (agent, beamformer). An agent of None keeps the `full` schedule fixed.
        scenario: as in the env.
        instances: 100 by default, or all that a smaller split has. Generated test splits have 1,000.
        horizon: iterations in an episode.
        beamformer: for the methods that name none.
        seed: for agents that draw random numbers. The instances do not depend on it.
        workers: processes; by default one for each core. Only the times depend on it.
        split: tune on `validation`, and report on `test`.
        reference: what gains are measured over: `hungarian`, or `nesterov` on the `full` schedule.
        skip_uncontested: as in `solve`.
        extras: further observation keys, as in the env.
        best_of: above 1, sample that many episodes of each agent and keep the best. That is search, and is labelled so.
        record_alpha: keep statistics of the beam rules' α, as `Evaluation.alpha`.
        progress: show a progress bar on standard error.
    """
    job = Job(
        read_methods(methods, beamformer, checks.integer("best_of", best_of, 1)),
        scenario,
        instances=instances,
        horizon=horizon,
        seed=seed,
        workers=workers,
        split=split,
        reference=reference,
        skip_uncontested=skip_uncontested,
        extras=extras,
        record_alpha=record_alpha,
    )
    title = "" if checks.flag("progress", progress) else None
    with Workers() as pool:
        return job.result(list(job.play(pool, 0, title)))
