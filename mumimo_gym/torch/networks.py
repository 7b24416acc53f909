"""A batch of networks, as the user gives it and in the solver's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mumimo_gym import checks
from mumimo_gym.radio.network import MAX_SNR_DB, POWER_LIMITS, Network
from mumimo_gym.radio.units import linear_power
from mumimo_gym.torch.precision import usable_device
from mumimo_gym.torch.tensors import as_tensor, check_shape, parts, require


class Problem(NamedTuple):
    """A batch of networks in the solver's units, where noise, power limit and largest weight are 1.

    Each cell has C places, as many as the largest has users. The channels are held in three layouts, so that each
    product with them is one batched multiply with no copy.
    """

    by_cell: Tensor  # H, (I, B, K, U Mr, Mt)
    by_user: Tensor  # H, (I, U, K, Mr, B Mt)
    own: Tensor  # H from each user's own cell, (I, U, K, Mr, Mt)
    weights: Tensor  # ρ, float64 (I, U)
    serving: Tensor  # (I, U)
    cell: Tensor  # the same, counted through all instances
    place: Tensor  # of a user in its cell, (I, U)
    places: int  # C
    per_cell: bool  # whether a cell's beams share one power limit

    @property
    def same_cell(self) -> Tensor:
        return self.serving[:, :, None] == self.serving[:, None, :]


class Networks:
    """A batch of I networks of one size, as tensors on the device of `channels`.

    Gradients reach every given tensor that asks for them. The batch keeps those tensors and reads them at every use, so
    they may change in place, as an optimiser changes them. `len(networks)` is I.

    Args:
        channels: H, complex (I, B, K, U, Mr, Mt), as in `mumimo_gym.Network`.
        serving: Each user's base station, (I, U) or (U,), counted from 0.
        noise_power: σ² at each receive antenna, linear: (I,), one number, or text such as "-91.4 dBm".
        max_power: The limit on ‖V‖², in the same unit and the same forms.
        weights: ρ ≥ 0, (I, U) or (U,); all 1 by default.
        power_limit: `beam` limits each slot's beam. `cell` limits the sum of a base station's beams on all RBGs.
        dtype: The type of beams and of the large products, complex64 or complex128; by default that of `channels`.

    Examples:
        >>> channels = torch.ones(5, 1, 3, 2, 1, 4, dtype=torch.complex64)
        >>> networks = Networks(channels, serving=[0, 0], noise_power=0.1, max_power=1.0)
        >>> len(networks), tuple(networks.weights.shape)
        (5, (5, 2))
    """

    def __init__(
        self,
        channels: Any,
        serving: Any,
        noise_power: Any,
        max_power: Any,
        *,
        weights: Any = None,
        power_limit: str = "beam",
        dtype: torch.dtype | None = None,
    ) -> None:
        self._channels = channels = as_tensor("channels", channels)
        usable_device(channels.device)
        if channels.ndim != 6 or not channels.numel():
            raise ValueError(
                f"channels must have shape (instances, cells, rbgs, users, rx_antennas, tx_antennas), each at least 1, "
                f"got {tuple(channels.shape)}"
            )
        self.dtype = dtype or channels.dtype
        for name, kind in (("channels", channels.dtype), ("dtype", self.dtype)):
            if kind not in (torch.complex64, torch.complex128):
                raise TypeError(f"{name} must be torch.complex64 or torch.complex128, got {kind}")
        users = channels.shape[3]
        self.power_limit = checks.choice("power_limit", power_limit, POWER_LIMITS)
        self._serving = self._kept("serving", serving, users)
        self._weights = self._kept("weights", [1] * users if weights is None else weights, users)
        self._noise_power, self._max_power = (
            self._kept(name, linear_power(name, value) if isinstance(value, str) else value)
            for name, value in (("noise_power", noise_power), ("max_power", max_power))
        )
        self._problem()  # refuses bad values

    @property
    def channels(self) -> Tensor:
        """H, complex (I, B, K, U, Mr, Mt). It is the tensor that was given."""
        return self._channels

    @property
    def serving(self) -> Tensor:
        """Each user's base station, int64 (I, U)."""
        return self._for_each(self._serving, self.channels.shape[3]).long()

    @property
    def weights(self) -> Tensor:
        """ρ, each user's weight, float64 (I, U)."""
        return self._for_each(self._weights, self.channels.shape[3])

    @property
    def noise_power(self) -> Tensor:
        """σ² at each receive antenna, linear, float64 (I,)."""
        return self._for_each(self._noise_power)

    @property
    def max_power(self) -> Tensor:
        """The limit on ‖V‖², in the unit of `noise_power`, float64 (I,)."""
        return self._for_each(self._max_power)

    @classmethod
    def of(
        cls, networks: Sequence[Network], device: torch.device | str = "cpu", dtype: torch.dtype = torch.complex64
    ) -> Networks:
        """Stack networks into a batch.

        Args:
            networks: Networks whose channels have one shape, and which have one kind of power limit.
            device: Where the tensors go. It must have float64.
            dtype: The type of beams and of the large products, complex64 or complex128.

        Returns:
            The batch.
        """
        if not isinstance(networks, Sequence) or not networks or not all(isinstance(n, Network) for n in networks):
            raise TypeError("networks must be a list of at least one Network")
        if len(kinds := {(network.channels.shape, network.power_limit) for network in networks}) > 1:
            raise ValueError(f"networks must share their channels' shape and their power_limit, got {sorted(kinds)}")
        usable_device(device)
        names = ("channels", "serving", "noise_power", "max_power", "weights")
        stacked = {name: np.stack([getattr(network, name) for network in networks]) for name in names}
        channels = torch.from_numpy(stacked.pop("channels")).to(device)
        return cls(channels, **stacked, power_limit=networks[0].power_limit, dtype=dtype)

    def __len__(self) -> int:
        return len(self.channels)

    def __repr__(self) -> str:
        return f"Networks(channels={tuple(self.channels.shape)}, dtype={self.dtype}, device='{self.channels.device}')"

    def _kept(self, name: str, value: Any, *users: int) -> Tensor:
        """Check the shape of `value`. A tensor is kept as it is, and anything else is copied to the device."""
        tensor = as_tensor(name, value)
        if tensor.is_complex():
            raise TypeError(f"{name} must be real, got {tensor.dtype}")
        if tensor.shape != users:
            check_shape(name, tensor, (len(self), *users), "instances" + ", users" * len(users))
        return tensor if tensor is value else tensor.to(self.channels.device, torch.float64)

    def _for_each(self, kept: Tensor, *users: int) -> Tensor:
        return kept.to(self.channels.device, torch.float64).expand(len(self), *users)

    def _check_values(self) -> None:
        cells, serving, weights = self.channels.shape[1], self._serving, self._weights
        whole = serving.long()
        valid = (whole == serving) & (whole >= 0) & (whole < cells)
        require(valid, f"serving must hold whole numbers from 0 to {cells - 1}")
        require(weights.isfinite() & (weights >= 0), "weights must be finite and at least 0")
        for name, power in (("noise_power", self._noise_power), ("max_power", self._max_power)):
            require(power.isfinite() & (power > 0), f"{name} must be finite and above 0. It is linear, not in dB")

    def _problem(self) -> Problem:
        """Scale the tensors as they are at this moment to the solver's units, with a fresh graph for the gradients."""
        self._check_values()
        serving, weights = self.serving, self.weights
        gain = (self.max_power.sqrt() / self.noise_power.sqrt()).reshape(-1, 1, 1, 1, 1, 1)
        channels = (self.channels * gain).to(self.dtype)
        largest = float(parts(channels.detach()).abs().amax())
        if not largest <= 10 ** (MAX_SNR_DB / 20):
            require(self.channels.isfinite(), "channels must be finite")
            raise ValueError(
                f"channels, max_power and noise_power imply an SNR of {20 * math.log10(largest):.0f} dB, and the limit "
                f"is {MAX_SNR_DB:.0f} dB. Both powers must be linear and in the same unit"
            )
        instances, users = (torch.arange(size, device=channels.device) for size in serving.shape)
        place = (serving[:, :, None] == serving[:, None, :]).tril(-1).sum(dim=-1)
        heaviest = weights.amax(dim=1, keepdim=True)
        return Problem(
            by_cell=channels.flatten(3, 4).contiguous(),
            by_user=channels.permute(0, 3, 2, 4, 1, 5).flatten(-2).contiguous(),
            own=channels[instances[:, None], serving, :, users],
            weights=weights / torch.where(heaviest > 0, heaviest, 1),
            serving=serving,
            cell=serving + channels.shape[1] * instances[:, None],
            place=place,
            places=int(place.amax()) + 1,
            per_cell=self.power_limit == "cell",
        )
