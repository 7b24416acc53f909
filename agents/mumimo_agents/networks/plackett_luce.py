"""A distribution over orders. Saved models may refer to this module's path, so it must stay here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution, constraints, register_kl


class _Permutation(constraints.Constraint):
    is_discrete = True
    event_dim = 1

    def check(self, value: Tensor) -> Tensor:
        return (value.sort(dim=-1).values == torch.arange(value.shape[-1], device=value.device)).all(dim=-1)


class PlackettLuce(Distribution):
    """A torch distribution over the orders of N items, such as a user's slots.

    The items are drawn one by one without replacement, each with a probability proportional to exp(logit). An order is
    an integer tensor (..., N) that lists the items as they were drawn. `torch.distributions.kl_divergence` gives an
    unbiased estimate for two of these distributions with the same mask.

    Args:
        logits: Finite floats (..., N). The leading axes are the batch.
        mask: Booleans (..., N), false for items whose place does not matter, such as idle slots. They come last, by
            index, and add nothing to `log_prob` wherever a given order has them.
        validate_args: Whether to check the logits and the orders given; by default torch's setting.

    Examples:
        >>> orders = PlackettLuce(torch.tensor([1.0, 6.0, 3.0]).log())
        >>> orders.mode
        tensor([1, 2, 0])
        >>> round(orders.log_prob(orders.mode).exp().item(), 2)  # 6/10 × 3/4
        0.45
    """

    arg_constraints = {"logits": constraints.real_vector}  # noqa: RUF012 (as Distribution declares it)
    support = _Permutation()

    def __init__(self, logits: Tensor, mask: Tensor | None = None, validate_args: bool | None = None) -> None:
        if not torch.is_tensor(logits) or not logits.is_floating_point() or logits.dim() == 0:
            raise TypeError("logits must be a floating-point tensor of shape (..., N)")
        if mask is None:
            mask = torch.ones_like(logits, dtype=torch.bool)
        elif not torch.is_tensor(mask) or mask.dtype != torch.bool:
            raise TypeError("mask must be a boolean tensor")
        logits, self.mask = torch.broadcast_tensors(logits, mask)
        self.logits = torch.where(self.mask, logits, 0)
        super().__init__(logits.shape[:-1], logits.shape[-1:], validate_args)
        if self._validate_args and not self.logits.isfinite().all():
            raise ValueError("logits must be finite; use mask to leave an item out")

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> PlackettLuce:
        """The same distribution, broadcast to `batch_shape`."""
        shape = (*batch_shape, *self.event_shape)
        return PlackettLuce(self.logits.expand(shape), self.mask.expand(shape), self._validate_args)

    def sample(self, sample_shape: Sequence[int] = (), generator: torch.Generator | None = None) -> Tensor:
        """Draw orders, by sorting the logits after adding Gumbel noise.

        Args:
            sample_shape: Further leading axes, of independent draws.
            generator: The source of the noise, which is drawn on its device. By default it is torch's global one.

        Returns:
            Integers (*sample_shape, ..., N).
        """
        shape = self._extended_shape(torch.Size(sample_shape))
        device = self.logits.device if generator is None else generator.device
        kind = torch.float64 if device.type in ("cpu", "cuda") else torch.float32  # Apple's MPS has no float64
        uniform = torch.rand(shape, generator=generator, dtype=kind, device=device)
        gumbel = -(-uniform.clamp_min(torch.finfo(kind).tiny).log()).log()
        return self._ranked(self._centred().detach() + gumbel.to(self.logits))

    @property
    def mode(self) -> Tensor:
        """The most likely order (..., N): by descending logit, and the lower index first on a tie."""
        return self._ranked(self.logits)

    def log_prob(self, value: Tensor) -> Tensor:
        """The log-probability (...) of the orders `value` (..., N), in nats."""
        if self._validate_args:
            self._validate_sample(value)
        logits, remaining, mask = self._along(value)
        return torch.where(mask, logits - remaining, 0).sum(dim=-1)

    def entropy(self, order: Tensor | None = None) -> Tensor:
        """Estimate the entropy without bias, as the sum of the entropies of the choices along one sampled order.

        The exact value would need a sum over all subsets of the items.

        Args:
            order: An order (..., N) drawn from this distribution, to spare a new draw. The gradient holds it fixed.

        Returns:
            The estimate (...), in nats.
        """
        log_p = self._choices(self.sample() if order is None else order)
        return -(log_p.exp() * log_p).sum(dim=(-1, -2))

    def _choices(self, order: Tensor) -> Tensor:
        """(..., N, N): for each place of the order, the log-probability of each item still open, and 0 for the rest."""
        logits, remaining, mask = self._along(order)
        later = torch.ones(mask.shape[-1], mask.shape[-1], dtype=torch.bool, device=mask.device).triu()
        open_choice = later & mask[..., :, None] & mask[..., None, :]
        return torch.where(open_choice, logits[..., None, :] - remaining[..., :, None], 0)

    def _centred(self) -> Tensor:
        """Logits with the largest at 0, so that a common offset costs no precision."""
        largest = self.logits.masked_fill(~self.mask, -torch.inf).amax(dim=-1, keepdim=True).detach()
        return torch.where(self.mask, self.logits - largest, 0)

    def _ranked(self, keys: Tensor) -> Tensor:
        return descending(keys.masked_fill(~self.mask, -torch.inf))

    def _along(self, order: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """By place in the order, masked items last: the logit, the log-sum of those from there on, and the mask."""
        logits, mask, order = torch.broadcast_tensors(self._centred(), self.mask, order.long())
        order = order.gather(-1, descending(mask.gather(-1, order).int()))
        logits, mask = logits.gather(-1, order), mask.gather(-1, order)
        # Far enough below the rest to vanish from the sums, yet finite, as −∞ would turn gradients into NaN.
        logits = torch.where(mask, logits, logits.amin(dim=-1, keepdim=True).detach() - 100)
        return logits, logits.flip(-1).logcumsumexp(dim=-1).flip(-1), mask


@register_kl(PlackettLuce, PlackettLuce)
def _divergence(p: PlackettLuce, q: PlackettLuce) -> Tensor:
    """An unbiased estimate, like `entropy`: the divergences of the choices along one order drawn from `p`."""
    if not (p.mask == q.mask).all():
        raise ValueError("the KL divergence needs two distributions with the same mask")
    order = p.sample()
    log_p, log_q = p._choices(order), q._choices(order)
    return (log_p.exp() * (log_p - log_q)).sum(dim=(-1, -2))


def descending(keys: Tensor) -> Tensor:
    """The indices by descending key. Ties go to the lowest: ONNX's sort always does that, and has no flag for it."""
    if torch.onnx.is_in_onnx_export():
        return keys.sort(dim=-1, descending=True).indices
    return keys.argsort(dim=-1, descending=True, stable=True)
