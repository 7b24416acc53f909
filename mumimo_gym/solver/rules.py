"""Beam rules: they choose how far each slot steps along the FastFP direction, and along its momentum."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from mumimo_gym import checks
from mumimo_gym.roles import Declared
from mumimo_gym.solver.features import features_of, products_of
from mumimo_gym.solver.surrogate import Surrogate

_LARGEST_FACTOR = 1e9  # keeps the squared length of a step within float32
# What an agent or a network sets: α with β = 1, the paper's one factor α = β, or both.
FACTORS = ("alpha", "paper", "both")


class Factors(NamedTuple):
    """The factors of the step V ← P(V + β (Z − V) + α D). Each is float64 (U, N), and a `beta` of None is 1."""

    alpha: np.ndarray
    beta: np.ndarray | None = None

    @classmethod
    def of(cls, answer: np.ndarray) -> Factors:
        """Read a rule's answer, which is α (U, N), or α and β (U, N, 2)."""
        return cls(answer) if answer.ndim == 2 else cls(answer[..., 0].copy(), answer[..., 1])


def progress(iteration: int) -> float:
    """The feature τ / (τ + 10), which tells a learned rule or scheduler how far the solver has come."""
    return iteration / (iteration + 10)


class BeamView:
    """What a rule sees, in units where noise, power limit and largest weight are 1.

    Arrays are the rule's own, are built on first use, and are zero at idle slots. `iteration` is τ, from 1, and
    `horizon` the last τ whose WSR counts.
    """

    def __init__(
        self, surrogate: Surrogate, beams: np.ndarray, anchors: np.ndarray, iteration: int, horizon: int
    ) -> None:
        self.iteration, self.horizon = iteration, horizon
        self._surrogate, self._beams, self._anchors = surrogate, beams, anchors

    @functools.cached_property
    def anchor(self) -> np.ndarray:
        """Z, complex64 (U, N, Mt, d)."""
        return self._surrogate.problem.from_rows(self._anchors)

    @functools.cached_property
    def direction(self) -> np.ndarray:
        """D = (Λ − L Z) / λ, complex64 (U, N, Mt, d)."""
        return self._surrogate.problem.from_rows(self._surrogate.directions)

    @functools.cached_property
    def bound(self) -> np.ndarray:
        """λ = ‖L‖_F, float64 (U, N)."""
        return self._surrogate.curvature.bound.copy()

    @functools.cached_property
    def features(self) -> np.ndarray:
        """P-Net's inputs (`s_feat`), float32 (U, N, 6). With M = Z − V, they are:

        ‖D‖ / ‖Z‖,  Tr(L) / (Mt λ),  ‖Z‖²,  max(‖Z + D‖² − 1, 0),  Re Tr(Dᴴ M) / (‖D‖ ‖M‖),  τ / (τ + 10).
        """
        problem, links, _, curvature, directions = self._surrogate
        stage, mean_gain = np.zeros(curvature.bound.shape), curvature.trace / problem.sizes.tx_antennas
        stage[links.user, links.slot] = progress(self.iteration)
        return features_of(products_of(self._beams, self._anchors, directions), mean_gain, curvature.bound, stage)


@runtime_checkable
class BeamRule(Protocol):
    """`rule(view, state) -> (alpha, state)`, with α of shape (U, N), or (U, N, 2) for α and β.

    `state` is None at first, then the array (U, N, ...) that the rule last returned, zeroed where a slot moved.
    """

    @property
    def momentum(self) -> bool: ...

    @property
    def safeguard(self) -> bool: ...

    def __call__(self, view: BeamView, state: Any, /) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class Relaxed:
    """The simplest beam rule: V ← P(V + β (Z − V) + α D) with constants α and β.

    V is a slot's beam, Z is Nesterov's anchor, D is the FastFP direction, and P scales a beam down to the power limit.
    Give it as the `beamformer` of `solve` or of a scheduling env.

    Attributes:
        alpha: α, the factor on the step, between 0 and 2, both excluded. FastFP has 1.
        momentum: Step from Nesterov's anchor. Otherwise Z is the current beam.
        safeguard: Redo the step without momentum on any RBG whose surrogate would fall. The WSR of a fixed schedule
            then never falls, but rises much more slowly.
        beta: β, the factor on the momentum, between 0 and 2, both excluded. The paper's rule has β = α.

    Examples:
        >>> import mumimo_gym as mg
        >>> network = mg.Scenario.preset("small").sample(np.random.default_rng(0))
        >>> start = mg.Allocation.mrt(network)
        >>> wsr = mg.solve(network, start, 5, mg.Relaxed(1.5, safeguard=True)).wsr
        >>> bool((np.diff(wsr) > 0).all())
        True
    """

    alpha: float = 1.9
    momentum: bool = True
    safeguard: bool = False
    beta: float = 1.0

    def __post_init__(self) -> None:
        for name in ("alpha", "beta"):
            object.__setattr__(self, name, value := checks.real(name, getattr(self, name)))
            if not 0 < value < 2:
                raise ValueError(f"{name} must lie between 0 and 2, both excluded, got {value:g}")
        checks.flag("momentum", self.momentum)
        checks.flag("safeguard", self.safeguard)

    def __call__(self, view: BeamView, state: Any) -> tuple[np.ndarray, None]:
        """Give α for each slot, (U, N), or α and β, (U, N, 2), and None for the state that this rule does not have."""
        if self.beta == 1:
            return np.full(view.bound.shape, self.alpha), None
        return np.full((*view.bound.shape, 2), (self.alpha, self.beta)), None

    def __repr__(self) -> str:
        """Show the fields, but not a β of 1. Stored results name a rule by this text."""
        fields = [f"{name}={value!r}" for name, value in vars(self).items() if (name, value) != ("beta", 1)]
        return f"{type(self).__qualname__}({', '.join(fields)})"


def ask_rule(
    rule: BeamRule, view: BeamView, state: np.ndarray | None, active: np.ndarray
) -> tuple[Factors, np.ndarray | None]:
    """Call a rule and check its answer. A factor may be any finite number, and is ignored at idle slots."""
    if type(rule) is Relaxed:  # the checks would cost more than the step of a small network
        return Factors(rule.alpha * active, None if rule.beta == 1 else rule.beta * active), None
    private = isinstance(rule, Declared) and getattr(rule, "leaves_state_alone", False)
    answer = rule(view, state if state is None or private else state.copy())
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"beamformer must return a pair (alpha, state), got {type(answer).__name__}")
    given = checks.numeric_array("beamformer's alpha", answer[0])
    if given.ndim == 3:
        checks.shape("beamformer's alpha and beta", given, (*active.shape, 2), "users, slots, 2")
    else:
        checks.shape("beamformer's alpha", given, active.shape, "users, slots")
    given = np.where(active[..., None] if given.ndim == 3 else active, given, 0).astype(np.float64, order="C")
    if not np.abs(given).max() <= _LARGEST_FACTOR:
        given = checks.finite_array("beamformer's alpha", given).clip(-_LARGEST_FACTOR, _LARGEST_FACTOR)
    if answer[1] is None:
        state = None
    else:
        state = answer[1] if private else np.asarray(answer[1]).copy()
        if state.shape[:2] != active.shape:
            raise ValueError(f"beamformer's state must begin with (users, slots) = {active.shape}, got {state.shape}")
    return Factors.of(given), state
