"""What can be trained. A learner makes updates; the loop does everything else."""

from mumimo_agents.stored import require_extra
from mumimo_train.training.learners.annealing import AnnealingLearner
from mumimo_train.training.learners.base import Learner
from mumimo_train.training.learners.edge_critic import EdgeCriticLearner
from mumimo_train.training.learners.reinforce import ReinforceLearner
from mumimo_train.training.learners.unfolding import UnfoldingLearner
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Team


def create_learner(settings: Settings, team: Team) -> Learner:
    if settings.learner in ("ppo", "ppo-knet"):
        require_extra("stable_baselines3", f"training {settings.learner}")
        from mumimo_train.training.learners.ppo import PpoLearner

        return PpoLearner(settings, team)
    if settings.learner in ("pnet", "deepfp"):
        anneal = (settings.learner, settings.recipe) == ("pnet", "default")
        return (AnnealingLearner if anneal else UnfoldingLearner)(settings, team)
    return (ReinforceLearner if settings.recipe == "paper" else EdgeCriticLearner)(settings, team)
