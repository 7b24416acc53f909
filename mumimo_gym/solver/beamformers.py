"""What a `beamformer=` argument may be."""

import enum
import os

from mumimo_gym import checks
from mumimo_gym.solver.resolver import resolve
from mumimo_gym.solver.rules import BeamRule, Relaxed


class Exact(enum.Enum):
    """The one beam step that is no rule, as it does not follow the FastFP direction."""

    FP = "fp"


Beamformer = BeamRule | Exact
BeamformerLike = str | os.PathLike[str] | Beamformer

_NAMED: dict[str, Beamformer] = {
    "fastfp": Relaxed(alpha=1.0, momentum=False),
    "nesterov": Relaxed(alpha=1.0),
    "fp": Exact.FP,
}


def as_beamformer(beamformer: BeamformerLike) -> Beamformer:
    """`fastfp`, `nesterov`, `fp`, `relaxed:ALPHA`, a rule, or whatever the resolver knows."""
    if isinstance(beamformer, str):
        if beamformer in _NAMED:
            return _NAMED[beamformer]
        name, _, alpha = beamformer.partition(":")
        if name == "relaxed":
            try:
                return Relaxed(float(alpha))
            except ValueError:
                raise ValueError(
                    f"beamformer {beamformer!r} needs an alpha between 0 and 2, both excluded, as in 'relaxed:1.9'"
                ) from None
    found = beamformer
    if isinstance(found, str | os.PathLike):
        found = resolve("beamformer", found, [*_NAMED, "relaxed:1.9"])
    if isinstance(found, Exact):
        return found
    if isinstance(found, type) or not (callable(found) and hasattr(found, "momentum") and hasattr(found, "safeguard")):
        raise TypeError(
            f"beamformer must be a name or a rule (a callable object with the attributes momentum and safeguard), "
            f"got {beamformer!r}"
        )
    checks.flag("beamformer.momentum", found.momentum)
    checks.flag("beamformer.safeguard", found.safeguard)
    return found
