"""Immutability for dataclasses that hold arrays."""

from typing import Any, Self

import numpy as np


class Frozen:
    """Base of a frozen dataclass whose arrays are read-only, after unpickling too. A deep copy shares the object."""

    def _store(self, **fields: Any) -> None:
        """Set checked fields. Arrays must be private copies."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._store(**state)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
