"""A small scheduler that can learn from one reward an episode."""

import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, in_precision
from mumimo_agents.networks.plackett_luce import descending
from mumimo_agents.networks.scoring import ScoreNetwork

FEATURES = 12
_BALANCING_ROUNDS = 20


class ContestNet(ScoreNetwork):
    """Gives each slot a priority logit, from twelve features of its contest with the user's other slots.

    One reward for a whole episode says little about any one of its hundreds of slots. That is too little to teach K-Net
    which RBGs are scarce, so this network is told, and only learns what to make of it. Each feature is standardised
    over the user's slots, and one set of weights serves any size. Untrained, it makes every order equally likely.

    Args:
        width: The width of its hidden layer.

    Examples:
        >>> import gymnasium as gym
        >>> import torch
        >>> observation, _ = gym.make("MuMimoRBGShort-v0", scenario="small").reset(seed=0)
        >>> ContestNet()({key: torch.tensor(value) for key, value in observation.items()}).shape  # users, slots
        torch.Size([6, 6])
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.config = {"width": width}
        self.hidden, self.score = nn.Linear(FEATURES, width), nn.Linear(width, 1, bias=False)
        nn.init.zeros_(self.score.weight)

    def forward(self, observation: Tensors) -> Tensor:
        """The logits (..., U, N) for an observation of `MuMimoRBG-v0` as tensors, with any leading batch axes."""
        observation = in_precision(observation, self.score.weight.dtype)
        features = contest_features(observation)
        usable = (observation["utility"] > 0).any(dim=-1, keepdim=True).to(features)
        shares = usable / usable.sum(dim=-2, keepdim=True).clamp_min(1)
        centred = usable * (features - (shares * features).sum(dim=-2, keepdim=True))
        spread = (shares * centred.square()).sum(dim=-2, keepdim=True).sqrt()
        return 3 * self.score(self.hidden(centred / (spread + 0.01)).tanh())[..., 0]


class ContestCritic(nn.Module):
    """The embeddings from which `PlackettLucePolicy` values a state when its actor is a `ContestNet`."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(FEATURES, width)

    def slot_embeddings(self, observation: Tensors) -> Tensor:
        return self.hidden(contest_features(observation)).tanh()


def contest_features(observation: Tensors) -> Tensor:
    """Twelve features of order 1 for each slot, (..., U, N, 12). An RBG is *usable* for a slot where ξ > 0."""
    utility = observation["utility"]
    usable = (utility > 0).to(utility)
    rank = descending(utility).argsort(dim=-1).to(utility)  # 0 for the slot's favourite
    favourite = usable * (rank == 0)
    claims = usable / usable.sum(dim=-2, keepdim=True).clamp_min(1)  # each RBG, split among the slots that can use it
    even, even_need = _balanced(usable)
    ranked, ranked_need = _balanced(usable / (rank + 1))
    features = (
        usable.sum(dim=-1).log1p() / 2,
        (utility.amax(dim=-1).relu() + 1e-4).log() / 5,
        (observation["rate"] + 1e-3).log() / 5,
        (observation["sensitivity"] + 1e-12).log() / 15,
        (favourite * (observation["rbg"][..., None] == torch.arange(rank.shape[-1], device=rank.device))).sum(dim=-1),
        claims.sum(dim=-1).log1p(),
        claims.amax(dim=-1),
        even_need,
        (even * favourite).sum(dim=-1),
        ranked_need,
        (ranked * favourite).sum(dim=-1),
        (ranked * rank.log1p()).sum(dim=-1) / (ranked.sum(dim=-1) + 1e-6),
    )
    return torch.stack(features, dim=-1)


def _balanced(wishes: Tensor) -> tuple[Tensor, Tensor]:
    """Sinkhorn's scaling of `wishes` (..., N, K), so that each slot and each RBG has about 1 in all.

    Returns that soft assignment, and the logarithm of each slot's scale, which is large where its RBGs are in demand.
    """
    by_rbg = torch.ones_like(wishes[..., :1, :])
    for _ in range(_BALANCING_ROUNDS):
        by_slot = 1 / (wishes @ by_rbg.mT + 0.01)
        by_rbg = 1 / (by_slot.mT @ wishes + 0.01)
    return by_slot * wishes * by_rbg, by_slot[..., 0].log() / 3
