"""Powers as people write them."""

import re
from typing import Any

from mumimo_gym import checks

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WATTS = {"": 1.0, "W": 1.0, "w": 1.0, "kW": 1e3, "kw": 1e3, "mW": 1e-3, "mw": 1e-3, "uW": 1e-6, "µW": 1e-6, "μW": 1e-6}
_WATTS |= {"nW": 1e-9, "pW": 1e-12}
_DECIBEL_OFFSETS = {"dbm": -30.0, "dbw": 0.0, "db": 0.0}


def linear_power(name: str, value: Any) -> float:
    """A positive number as it is; or a text such as "-91.4 dBm", "10 W" or "12 dB", in watts or as a plain ratio."""
    power = _parse(name, value) if isinstance(value, str) else checks.real(name, value)
    if not 0 < power < float("inf"):
        raise ValueError(
            f"{name} must be a positive linear power, got {value!r}. If that was meant in decibels, write it as text "
            f"with its unit, such as '{power:g} dBm' or '{power:g} dB'"
        )
    return power


def from_dbm(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)


def _parse(name: str, text: str) -> float:
    plain = text.strip().lstrip("\ufeff").replace("−", "-").replace("–", "-")
    found = re.fullmatch(rf"({_NUMBER})\s*([^\W\d_]*)", plain)
    if not found or (found[2] not in _WATTS and found[2].lower() not in _DECIBEL_OFFSETS):
        raise ValueError(f"{name} must be a number with an optional unit (W, mW, dBm, dBW or dB), got {text!r}")
    if "," in found[1] and not (found[1].startswith("0,") and found[2] in _WATTS):  # no list of watts starts with 0
        raise ValueError(
            f"{name} {text!r} is ambiguous. Give one number, which all cells share, with a point for decimals and no "
            f"thousands separator"
        )
    number = float(found[1].replace(",", "."))
    if found[2] in _WATTS:
        return number * _WATTS[found[2]]
    return 10 ** (checks.real(name, number + _DECIBEL_OFFSETS[found[2].lower()], -1000, 1000) / 10)
