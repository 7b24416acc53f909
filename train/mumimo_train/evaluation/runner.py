"""`evaluate`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from mumimo_agents.policies import PolicyLike
from mumimo_gym import checks
from mumimo_gym.seams.agents import BeamformerLike
from mumimo_gym.seams.scenarios import ScenarioLike
from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.methods import MethodLike, place_of, read_methods
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.tasks.wsr import WsrTask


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
    reference: str | None = None,
    skip_uncontested: bool = False,
    extras: Iterable[str] = (),
    best_of: int = 1,
    record_alpha: bool = False,
    progress: bool = False,
    against: str | None = None,
    policy: PolicyLike | Sequence[PolicyLike] | None = None,
) -> Evaluation:
    """Play every method on the first `instances` instances of the split, beside the reference.

    Args:
        methods: a list, or a dict from label to method. A method is anything that `mumimo_agents.load` takes, or a
            pair (agent, beamformer). An agent of None keeps the `full` schedule fixed, and so does a beam rule
            that is given alone.
        scenario: as in the env.
        instances: 100 by default, or all that a smaller split has. Generated test splits have 1,000.
        horizon: iterations in an episode.
        beamformer: for the methods that name none.
        seed: for agents that draw random numbers. The instances do not depend on it.
        workers: processes; by default one for each core. Only the times depend on it.
        split: tune on `validation`, and report on `test`.
        reference: what gains are measured over: `hungarian`, or `nesterov` on the `full` schedule. By default it is
            `hungarian`, unless every method is a beam rule given alone.
        skip_uncontested: as in `solve`.
        extras: further observation keys, as in the env.
        best_of: above 1, sample that many episodes of each agent and keep the best. That is search, and is labelled so.
        record_alpha: keep statistics of the beam rules' α, as `Evaluation.alpha`.
        progress: show a progress bar on standard error.
        against: measure gains over this method instead: a label, or an agent, which is played too if it is not listed.
        policy: your own network, for its checkpoints, as in `mumimo_agents.load`.
    """
    task = WsrTask(
        horizon=horizon,
        reference=reference,
        skip_uncontested=skip_uncontested,
        extras=extras,
        record_alpha=record_alpha,
    )
    found, place = read_methods(methods, task, beamformer, checks.integer("best_of", best_of, 1), policy), None
    if against is not None:
        checks.instance_of("against", against, str)
        if (place := place_of(against, found)) is None:
            place, found = len(found), [*found, *read_methods([against], task, beamformer, 1, policy)]
    title = "" if checks.flag("progress", progress) else None
    result = Job(task, found, scenario, instances=instances, workers=workers, seed=seed, split=split).run(title)
    return result if place is None else result.against(result.methods[place])
