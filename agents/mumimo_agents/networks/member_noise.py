"""The exploration of `SharedPolicy`."""

import math

import torch
from torch import Tensor


class MemberNoise:
    """A Gaussian around `mean` (batch, members..., outputs): each member's own noise, plus a part common to them all.

    Independent noise averages out over the members, so it says little about what all of them should do.
    """

    def __init__(self, mean: Tensor, own_std: Tensor, common_std: float) -> None:
        self.mean, self._own, self._common = mean, own_std, common_std
        self._members = math.prod(mean.shape[1:-1])
        self._together = own_std**2 + self._members * common_std**2  # the variance along the members' sum

    def sample(self) -> Tensor:
        common = torch.randn_like(self.mean.flatten(1, -2)[:, 0]).reshape(
            len(self.mean), *[1] * (self.mean.ndim - 2), -1
        )
        return (self.mean + self._own * torch.randn_like(self.mean) + self._common * common).detach()

    def log_prob(self, actions: Tensor) -> Tensor:
        noise = (actions.reshape(self.mean.shape) - self.mean).flatten(1, -2)
        along = noise.sum(dim=1).square() / self._members
        distance = (noise.square().sum(dim=1) - along) / self._own**2 + along / self._together
        return self._log_peak() - distance.sum(dim=-1) / 2

    def entropy(self) -> Tensor:
        return (self.mean[0].numel() / 2 - self._log_peak()).expand(len(self.mean))

    def _log_peak(self) -> Tensor:
        log_volume = 2 * (self._members - 1) * self._own.log() + self._together.log()
        return -(log_volume + self._members * math.log(2 * math.pi)).sum() / 2
