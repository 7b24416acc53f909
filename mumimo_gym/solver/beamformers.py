"""What a `beamformer=` argument may be."""

import enum
import os
from collections.abc import Callable
from typing import Any

from mumimo_gym import checks
from mumimo_gym.radio.network import Network
from mumimo_gym.resolver import resolve
from mumimo_gym.roles import Role
from mumimo_gym.solver.power import require_beam_limit
from mumimo_gym.solver.rules import BeamRule, Relaxed


class Direct(enum.Enum):
    """The beam steps that compute beams directly, where a rule would follow the FastFP direction."""

    FP = "fp"
    MRT = "mrt"
    ZF = "zf"
    RZF = "rzf"


Beamformer = BeamRule | Direct
BeamformerLike = str | os.PathLike[str] | Beamformer

_NAMED: dict[str, Beamformer] = {
    "fastfp": Relaxed(alpha=1.0, momentum=False),
    "nesterov": Relaxed(alpha=1.0),
    **{step.value: step for step in Direct},
}


def check_combination(network: Network, beamformer: Beamformer, *, scheduled: bool) -> None:
    """Refuse a beam step that cannot go with the network's power limit, or with a scheduler."""
    if scheduled:
        require_beam_limit(network, "scheduling")
    if not isinstance(beamformer, Direct):
        if type(beamformer) is not Relaxed or beamformer.safeguard:
            require_beam_limit(network, "a beam rule other than a constant α without safeguard")
    elif scheduled and beamformer is not Direct.FP:
        raise ValueError(
            f"beamformer {beamformer.value!r} needs a fixed schedule, as a scheduler would replace its beams. To start "
            f"from them, use Allocation.{beamformer.value}(network)"
        )


def as_beamformer(beamformer: BeamformerLike, resolve: Callable[..., Any] = resolve) -> Beamformer:
    """`fastfp`, `nesterov`, `fp`, `mrt`, `zf`, `rzf`, `relaxed:ALPHA[:BETA]`, a rule, or what the resolver knows."""
    if isinstance(beamformer, str):
        if beamformer in _NAMED:
            return _NAMED[beamformer]
        name, _, factors = beamformer.partition(":")
        if name == "relaxed":
            alpha, has_beta, beta = factors.partition(":")
            try:
                return Relaxed(float(alpha), beta=float(beta) if has_beta else 1.0)
            except ValueError:
                raise ValueError(
                    f"beamformer {beamformer!r} needs an alpha between 0 and 2, both excluded, as in 'relaxed:1.9'. "
                    f"A beta in the same range may follow, as in 'relaxed:1.9:1.01'"
                ) from None
    found = beamformer
    if not isinstance(found, Direct | BeamRule):
        found = resolve(Role.BEAM_RULE, found, [*_NAMED, "relaxed:1.9"])
    if isinstance(found, Direct):
        return found
    if isinstance(found, type) or not isinstance(found, BeamRule):
        raise TypeError(
            f"beamformer must be a name or a rule (a callable object with the attributes momentum and safeguard), "
            f"got {beamformer!r}"
        )
    checks.flag("beamformer.momentum", found.momentum)
    checks.flag("beamformer.safeguard", found.safeguard)
    return found
