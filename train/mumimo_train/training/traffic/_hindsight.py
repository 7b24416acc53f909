"""What a critic may know beside the observation. It is used only in training, so the policy stays honest."""

from typing import Any

import numpy as np

from mumimo_gym.traffic import Observed

FEATURES = 5
_LONGEST_WAIT = 4.0  # budgets


class Hindsight:
    """Follows a batch of episodes from their start.

    Under `NRLink`, a station learns a block's fate four to eight slots late. A critic that waited as long would value
    a risky block like a safe one. It also gains from the time since a user's last frame, as frames come regularly.
    """

    def __init__(self, steps: int) -> None:
        self._steps, self._delivered, self._since = steps, np.zeros(1), np.full(1, np.inf)

    def features(self, seen: Observed, infos: dict[str, Any]) -> np.ndarray:
        """Return (N, U, `FEATURES`), given each observation in turn and the `info` that came with it."""
        self._delivered = self._delivered + infos["delivered_bits"]
        self._since = np.where((seen.packets > 0) & (seen.oldest_age == 0), 0, self._since + 1)
        # Under the ideal link nothing is in flight, so nothing is lost unnoticed.
        lost = (seen.in_flight_bits - (self._delivered - seen.delivered_bits)).round().clip(0)
        lost, budget = lost * (infos["waiting"] > 0), seen.budget.clip(1)
        owed = seen.queue_bits + seen.retransmit_bits + lost
        left = np.log((budget - self._since).clip(1) / budget) * (seen.packets + infos["waiting"] > 0)
        unit = seen.rows.shape[2] * np.maximum(seen.tdd_symbols.max(axis=1, keepdims=True), seen.symbols)
        parts = lost > 0, np.log1p(owed / unit) / 2, (self._since / budget).clip(max=_LONGEST_WAIT) / 2, left / 2
        return np.stack(np.broadcast_arrays(*parts, seen.tti / self._steps), axis=-1, dtype=np.float32)
