"""`knet`."""

from dataclasses import dataclass

from mumimo_train.training.learners.knet_plus import CRITIC_DEFAULTS, CriticSettings
from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import Settings, setting

_PAPER = CRITIC_DEFAULTS | {"episodes": 4000, "batch": 8, "learning_rate": 1e-4}


@dataclass(frozen=True, kw_only=True)
class ActorSettings(CriticSettings):
    entropy_bonus: float = setting("the weight of entropy at the start; it falls to 0", default=0.01, least=0)


LEARNER = Learner(
    "knet",
    "the paper's scheduler",
    {
        "default": Recipe("edge_critic:ActorCritic", ActorSettings, CRITIC_DEFAULTS),
        "paper": Recipe("reinforce:Reinforce", Settings, _PAPER),
    },
    takes_policy=True,
)
