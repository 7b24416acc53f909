"""`evaluate`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mumimo_agents.policies import PolicyLike
from mumimo_gym import checks
from mumimo_gym.roles import TRAFFIC
from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.methods import MethodLike, labelled_methods, place_of, read_methods, with_controls
from mumimo_train.evaluation.records import with_records
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.tasks import create_task


def evaluate(
    methods: Iterable[MethodLike] | Mapping[str, MethodLike],
    *,
    scenario: Any = None,
    instances: int | None = None,
    horizon: int | None = None,
    beamformer: Any = None,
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
    task: str | None = None,
    traffic: str | None = None,
    precoder: Any = None,
) -> Evaluation:
    """Play every method on the first `instances` instances of the split, beside the reference.

    A run or checkpoint of `train` brings its own `task`, `scenario`, `horizon` and `traffic`, for those not given.

    Args:
        methods: a list, or a dict from label to method. A method is anything that `mumimo_agents.load` takes, or a
            pair (agent, beamformer). An agent of None keeps the `full` schedule fixed, and so does a beam rule
            that is given alone.
        scenario: as in the env; by default `joint`, or `small` for traffic.
        instances: 100 by default, or all that a smaller split has. Generated test splits have 1,000.
        horizon: steps in an episode; by default 100 iterations, or 200 TTIs.
        beamformer: for the methods that name none; by default `fastfp`. Under any other, the reference's scheduler is
            played too. If all methods share it, gains are over that row, so they are the schedulers' own.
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
        task: `wsr`, the paper's and the default, or `traffic`, whose reference is `m-lwdf`.
        traffic, precoder: for that task, as in `MuMimoTraffic-v0`. A pair's beamformer is then its precoder.
    """
    given = labelled_methods(methods)
    settled = with_records(
        [method for _, method in given], task=task, scenario=scenario, horizon=horizon, traffic=traffic
    )
    task, scenario = settled.pop("task"), settled.pop("scenario")
    options = {"reference": reference, "extras": extras, "skip_uncontested": skip_uncontested}
    chosen = create_task(task, settled | options | {"record_alpha": record_alpha})
    if precoder is not None and (task != TRAFFIC or beamformer is not None):
        raise ValueError("precoder is what --task traffic has in place of a beamformer")
    beamformer = next(one for one in (precoder, beamformer, chosen.default_beamformer) if one is not None)
    scenario = chosen.default_scenario if scenario is None else scenario
    found, place = read_methods(given, chosen, beamformer, checks.integer("best_of", best_of, 1), policy), None
    if against is not None:
        checks.instance_of("against", against, str)
        if (place := place_of(against, found)) is None:
            place, found = len(found), [*found, *read_methods([(None, against)], chosen, beamformer, 1, policy)]
    found, control = with_controls(found, chosen, place)
    place = control if place is None and reference is None else place
    title = "" if checks.flag("progress", progress) else None
    job = Job(chosen, found, scenario, instances=instances, workers=workers, seed=seed, split=split)
    job.check_scored()
    result = job.run(title)
    return result if place is None else result.against(result.methods[place])
