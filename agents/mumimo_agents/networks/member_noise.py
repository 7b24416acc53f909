"""The Gaussian with which `SharedPolicy` explores. Its members are the users or the slots."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.distributions import Distribution, register_kl


class MemberNoise(Distribution):
    """A Gaussian around `mean` (batch, members..., outputs): each member's own noise, plus a part common to them all.

    Independent noise averages out over the members, so it says little about what all of them should do.
    """

    def __init__(self, mean: Tensor, own_std: Tensor, common_std: float) -> None:
        super().__init__(mean.shape[:1], mean.shape[1:], validate_args=False)
        self._mean, self._own, self._common = mean, own_std, common_std
        self._members = math.prod(mean.shape[1:-1])
        self._together = own_std**2 + self._members * common_std**2  # the variance along the members' sum

    @property
    def mean(self) -> Tensor:
        return self._mean

    mode = mean

    @property
    def variance(self) -> Tensor:
        return (self._own**2 + self._common**2).expand_as(self.mean)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        mean, axes = self.mean.expand(*sample_shape, *self.mean.shape), self.mean.ndim - 2
        common = torch.randn_like(mean.flatten(-axes - 1, -2)[..., 0, :]).unflatten(-1, (*[1] * axes, -1))
        return (mean + self._own * torch.randn_like(mean) + self._common * common).detach()

    def log_prob(self, value: Tensor) -> Tensor:
        return self._log_peak() - self._distance(value) / 2

    def entropy(self) -> Tensor:
        return (self.mean[0].numel() / 2 - self._log_peak()).expand(len(self.mean))

    def _distance(self, value: Tensor) -> Tensor:
        """The squared Mahalanobis distance of `value` from the mean."""
        noise = (value - self.mean).flatten(1 - self.mean.ndim, -2)
        along = noise.sum(dim=-2).square() / self._members
        return ((noise.square().sum(dim=-2) - along) / self._own**2 + along / self._together).sum(dim=-1)

    def _log_peak(self) -> Tensor:
        """The log-density at the mean."""
        log_volume = 2 * (self._members - 1) * self._own.log() + self._together.log()
        return -(log_volume + self._members * math.log(2 * math.pi)).sum() / 2


@register_kl(MemberNoise, MemberNoise)
def _divergence(p: MemberNoise, q: MemberNoise) -> Tensor:
    """The exact KL divergence. Both covariances have the same principal axes: the members' sum, and those across it."""
    across, along = (ratio - 1 - ratio.log() for ratio in ((p._own / q._own) ** 2, p._together / q._together))
    return (q._distance(p.mean) + ((p._members - 1) * across + along).sum()) / 2
