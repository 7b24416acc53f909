"""`ppo`."""

from dataclasses import dataclass

from mumimo_gym import checks
from mumimo_gym.roles import TRAFFIC
from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import ShortEpisodeSettings, TrafficSettings, setting

# The reward of the paper's task comes at the end, and the first step earns most of it. So there is no discount.
PPO_DEFAULTS = {"scenario": "joint", "horizon": 100, "episodes": 2400, "batch": 8, "learning_rate": 3e-4}
PPO_DEFAULTS |= {"training_horizon": 0, "rollout_steps": 32, "gradient_steps": 4, "minibatches": 4}
PPO_DEFAULTS |= {"gamma": 1.0, "gae_lambda": 1.0}
TRAFFIC_DEFAULTS = {"scenario": "small", "horizon": 200, "episodes": 64_000, "batch": 128, "learning_rate": 3e-4}
TRAFFIC_DEFAULTS |= {"training_horizon": 100, "log_std_init": -1.8, "gradient_steps": 2, "minibatches": 8}
TRAFFIC_DEFAULTS |= {"gamma": 0.9, "gae_lambda": 0.7}
PPO_NEEDS = ("torch", "stable_baselines3")


@dataclass(frozen=True, kw_only=True)
class PpoSettings(ShortEpisodeSettings):
    gradient_steps: int = setting("epochs per update", least=1)
    minibatches: int = setting("in an epoch, of equal size; an epoch leaves out any remainder, at random", least=1)
    gamma: float = setting("the discount", least=0)
    gae_lambda: float = setting("λ of the advantage's estimate", least=0)
    clip: float = setting("of the probability ratio", default=0.2, least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("gamma", "gae_lambda"):
            checks.real(name, getattr(self, name), 0, 1)


@dataclass(frozen=True, kw_only=True)
class WsrPpoSettings(PpoSettings):
    rollout_steps: int = setting("steps of each env per update, on the paper's task", least=2)


@dataclass(frozen=True, kw_only=True)
class TrafficPpoSettings(PpoSettings, TrafficSettings):
    log_std_init: float = setting("of the noise on the priority env's actions", least=-20)


@dataclass(frozen=True, kw_only=True)
class StockPpoSettings(TrafficPpoSettings):
    weight_decay: float = setting("AdamW's", default=3.0, least=0)


LEARNER = Learner(
    "ppo",
    "stock PPO on the flat env, or on the priority env",
    {"default": Recipe("ppo:FlatPpo", WsrPpoSettings, PPO_DEFAULTS)},
    needs=PPO_NEEDS,
    other_tasks={TRAFFIC: {"default": Recipe("traffic_ppo:StockPpo", StockPpoSettings, TRAFFIC_DEFAULTS)}},
)
