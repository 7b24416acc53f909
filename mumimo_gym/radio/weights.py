"""A scenario's weights ρ: fixed, or drawn anew for each instance."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.radio.network import checked_weights

Weights = Sequence[float] | str | Callable[[np.random.Generator], ArrayLike] | None
_FORMS = "uniform:LOW:HIGH or lognormal:SIGMA_DB"


def checked_rule(weights: Weights, users: int) -> Weights:
    """Check a scenario's `weights`. Numbers become a tuple, and a distribution is tried once."""
    if weights is None:
        return None
    drawn = checked_weights(draw_weights(weights, users, np.random.default_rng(0)), users)
    return weights if isinstance(weights, str) or callable(weights) else tuple(drawn.tolist())


def draw_weights(weights: Weights, users: int, rng: np.random.Generator) -> ArrayLike:
    if not isinstance(weights, str):
        return np.ones(users) if weights is None else weights(rng) if callable(weights) else weights
    kind, *texts = (part.strip() for part in weights.lower().split(":"))
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        numbers = []
    if (kind, len(numbers)) == ("uniform", 2):
        low = checks.real("the lowest weight", numbers[0], 0)
        return rng.uniform(low, checks.real("the highest weight", numbers[1], low), users)
    if (kind, len(numbers)) == ("lognormal", 1):
        return 10 ** (rng.normal(0, checks.real("the weights' SIGMA_DB", numbers[0], 0, 50), users) / 10)
    raise ValueError(f"weights as text must be {_FORMS}, such as 'uniform:0.5:2', got {weights!r}")
