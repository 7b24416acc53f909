"""The settings that every run has. A learner adds its own in a subclass. Each is a flag of `mumimo train`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from mumimo_agents.policies import as_policies, checked_arguments, describe_policy
from mumimo_gym import checks
from mumimo_train.tasks import TASKS
from mumimo_train.training.scenarios import checked_scenarios, stored_scenario

# These may differ when a run is resumed.
CHANGEABLE = ("episodes", "device", "threads", "wandb", "checkpoint_seconds")


def setting(text: str, *, least: float | None = None, **default: Any) -> Any:
    """A field with its help. One without a default gets its value from the recipe."""
    return field(metadata={"help": text, "least": least}, **default)


@dataclass(frozen=True, kw_only=True)
class Settings:
    learner: str
    task: str = setting("wsr, the paper's, or traffic; by default wsr, if the learner learns that")
    recipe: str = setting(
        "default; paper for knet and pnet; refine for knet-plus; hybrid for deepfp; beams for ppo-shared --task wsr",
        default="default",
    )
    scenario: Any = setting("presets, channel files, TOML files or file.py:name, whose instances take turns")
    horizon: int = setting("steps in an episode of the task", least=1)
    episodes: int = setting("the length of the run, in episodes that the learner plays", least=1)
    batch: int = setting("instances in an update; for PPO, parallel envs", least=1)
    learning_rate: float = setting("Adam's, at the start; it falls to a twentieth along a cosine", least=1e-12)
    seed: int = setting("fixes the weights and the training instances", default=0, least=0)
    start: str = setting("a run, a checkpoint or a shipped network, whose weights are the first", default="")
    policy: Any = setting("your own network in place of the learner's, also as package.module:Net", default=None)
    policy_args: Any = setting("for its constructor, as in width=64 heads=4", default=None)

    validations: int = setting("how often in the run to validate, and so to choose the best", default=10, least=1)
    validation_instances: int = setting("instances of each scenario in a validation", default=20, least=1)
    checkpoint_seconds: float = setting("the most work that an interruption can lose", default=20.0, least=0)
    device: str = setting("where the networks run: cpu, cuda or cuda:N", default="cpu")
    threads: int = setting("threads that simulate and differentiate; 0 is one for each core", default=0, least=0)
    wandb: str = setting("online, offline or off; auto follows wandb's own login and settings", default="auto")
    wandb_project: str = setting("the W&B project; empty is wandb's own setting, or else mumimo-gym", default="")

    def __post_init__(self) -> None:
        if isinstance(self.start, os.PathLike):
            object.__setattr__(self, "start", os.fspath(self.start))
        checked: dict[str, Any] = {"scenario": checked_scenarios(self.scenario)}
        for one in fields(self):
            value = getattr(self, one.name)
            if one.type in (int, float):
                check = checks.integer if one.type is int else checks.real
                checked[one.name] = check(one.name, value, one.metadata["least"])
            elif one.type is bool:
                checked[one.name] = checks.flag(one.name, value)
            elif one.type is str:
                checks.instance_of(one.name, value, str)
        if self.policy is not None:
            checked["policy"] = as_policies([self.policy])[0]
            checked["policy_args"] = checked_arguments({} if self.policy_args is None else self.policy_args)
        elif self.policy_args:
            raise ValueError("policy_args are for your own network, so they need --policy")
        checks.choice("wandb", self.wandb, ["auto", "online", "offline", "off"])
        checks.integer("validation_instances", self.validation_instances, 1, 1000)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def stored(self) -> dict[str, Any]:
        """As plain data. Code is only named, and a resumed run must be given it again."""
        policy = None if self.policy is None else describe_policy(self.policy)
        plain = vars(self) | {"scenario": [stored_scenario(one, self.task) for one in self.scenario], "policy": policy}
        return {name: value for name, value in plain.items() if value is not None}

    def scenario_names(self) -> list[str]:
        """Short, and the same only for the same scenario."""
        stored = [
            repr(one) if isinstance(one, str | Mapping | TASKS[self.task].generated) else id(one)
            for one in self.scenario
        ]
        places = [stored.index(one) for one in stored]
        names = [os.path.basename(one) if isinstance(one, str) else "scenario" for one in self.scenario]  # noqa: PTH119
        shared = {name for name, place in zip(names, places, strict=True) if place != names.index(name)}
        return [f"{name}-{place + 1}" if name in shared else name for name, place in zip(names, places, strict=True)]


@dataclass(frozen=True, kw_only=True)
class TrafficSettings(Settings):
    traffic: str = setting("frames, files or full-buffer", default="frames")


@dataclass(frozen=True, kw_only=True)
class ShortEpisodeSettings(Settings):
    training_horizon: int = setting("steps in a training episode, at most the horizon; 0 is the horizon", least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "training_horizon", min(self.training_horizon, self.horizon))

    @property
    def training_steps(self) -> int:
        return self.training_horizon or self.horizon


@dataclass(frozen=True, kw_only=True)
class EvolutionSettings(Settings):
    pairs: int = setting("opposite changes of the weights for each item of the batch", least=1)
    noise: float = setting("the standard deviation of those changes", least=1e-12)
