"""Every setting of a run. Each is a flag of `mumimo train`."""

import os
from dataclasses import dataclass, field, fields
from typing import Any, Self

from mumimo_gym import checks
from mumimo_gym.radio.scenario import PRESETS

_SCHEDULER = {"scenario": ("joint",), "horizon": 100}
_PPO = {**_SCHEDULER, "episodes": 2400, "batch": 8, "learning_rate": 3e-4}
_CRITIC = {**_SCHEDULER, "episodes": 2400, "batch": 2, "learning_rate": 3e-3}
_BEAMS = {"scenario": ("fixed",)}
_DEEPFP = {**_BEAMS, "horizon": 8, "episodes": 1200, "batch": 4, "learning_rate": 3e-3}
# By learner and recipe: the settings whose best value depends on what is trained.
RECIPES: dict[str, dict[str, dict[str, Any]]] = {
    "knet": {"default": _CRITIC, "paper": {**_SCHEDULER, "episodes": 4000, "batch": 8, "learning_rate": 1e-4}},
    "knet-plus": {"default": _CRITIC},
    "ppo": {"default": _PPO},
    "ppo-knet": {"default": _PPO},
    "pnet": {
        "default": {**_BEAMS, "horizon": 100, "episodes": 400, "batch": 2, "learning_rate": 6e-3, "truncation": 6},
        "paper": {
            **_BEAMS,
            "horizon": 50,
            "episodes": 400,
            "batch": 8,
            "learning_rate": 1e-3,
            "rbgs": 0,
            "truncation": 10,
        },
    },
    "deepfp": {"default": _DEEPFP, "unsupervised": _DEEPFP, "hybrid": _DEEPFP},
}
# These may differ when a run is resumed.
CHANGEABLE = ("episodes", "device", "threads", "wandb", "checkpoint_seconds")


def _setting(text: str, *, least: float | None = None, **default: Any) -> Any:
    return field(metadata={"help": text, "least": least}, **default)


@dataclass(frozen=True)
class Settings:
    learner: str = _setting("what to train")
    recipe: str = _setting("default, which learns best; paper for knet and pnet; hybrid for deepfp")
    scenario: tuple[str, ...] = _setting("presets, channel files or TOML files, whose instances take turns")
    horizon: int = _setting("iterations in an episode of the task", least=1)
    episodes: int = _setting("the length of the run, in episodes that the learner plays", least=1)
    batch: int = _setting("instances in an update; for PPO, parallel envs", least=1)
    learning_rate: float = _setting("Adam's, at the start; it falls to a twentieth along a cosine", least=1e-12)
    seed: int = _setting("fixes the weights and the training instances", default=0, least=0)

    group: int = _setting("knet, knet-plus: orders tried at one decision of an instance", default=3, least=2)
    replay: int = _setting("knet, knet-plus: recent decisions kept for replay", default=128, least=1)
    gradient_steps: int = _setting("knet, knet-plus, PPO: steps (PPO: epochs) per update", default=4, least=1)
    exact_rollouts: bool = _setting(
        "knet, knet-plus: train on FastFP episodes, not shorter Nesterov ones", default=False
    )
    entropy_bonus: float = _setting("knet: the weight of entropy at the start; it falls to 0", default=0.01, least=0)
    rbgs: int = _setting("pnet, deepfp: RBGs of an instance that an episode uses; 0 is all", default=4, least=0)
    truncation: int = _setting(
        "pnet, deepfp: iterations that gradients flow back through; 0 is all", default=0, least=0
    )
    rollout_steps: int = _setting("PPO: steps of each env per update", default=32, least=2)

    validations: int = _setting("how often in the run to validate, and so to choose the best", default=10, least=1)
    validation_instances: int = _setting("instances of each scenario in a validation", default=20, least=1)
    checkpoint_seconds: float = _setting("the most work that an interruption can lose", default=20.0, least=0)
    device: str = _setting("where the networks run: cpu, cuda or cuda:N", default="cpu")
    threads: int = _setting("threads that simulate and differentiate; 0 is one for each core", default=0, least=0)
    wandb: str = _setting("online, offline or off; auto is online where a key is set, else offline", default="auto")
    wandb_project: str = _setting("the W&B project", default="mumimo-gym")

    @classmethod
    def create(cls, learner: str, recipe: str = "default", **given: Any) -> Self:
        """Checked settings, with the recipe's values for those not given."""
        recipes = RECIPES[checks.choice("learner", learner, RECIPES)]
        checks.keywords("setting", given, [setting.name for setting in fields(cls)])
        values = {**recipes[checks.choice(f"recipe of {learner}", recipe, recipes)], **given}
        values["scenario"] = (values["scenario"],) if isinstance(values["scenario"], str) else tuple(values["scenario"])
        # A run may be resumed from another working directory.
        values["scenario"] = tuple(
            os.path.abspath(name) if name not in PRESETS and os.path.isfile(name) else name  # noqa: PTH100, PTH113
            for name in values["scenario"]
        )
        for setting in fields(cls):
            name, least = setting.name, setting.metadata["least"]
            if name in values and least is not None:
                values[name] = (checks.integer if setting.type is int else checks.real)(name, values[name], least)
        settings = cls(learner=learner, recipe=recipe, **values)
        checks.choice("wandb", settings.wandb, ["auto", "online", "offline", "off"])
        checks.integer("validation_instances", settings.validation_instances, 1, 1000)
        return settings
