"""K-Nets that were never trained. Their most likely order is far from random, so they are the control for training."""

from mumimo_agents import KNet
from mumimo_agents.checkpoints import as_player
from mumimo_gym.roles import Declared
from mumimo_train.evaluation.seeding import seeded_torch


def untrained_knet(seed: int) -> Declared:
    with seeded_torch(seed):
        return as_player(KNet())
