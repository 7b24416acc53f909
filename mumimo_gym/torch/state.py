"""The public face of the torch solver, in the user's units."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mumimo_gym import checks
from mumimo_gym.radio.allocation import IDLE, Allocation
from mumimo_gym.torch import stepper
from mumimo_gym.torch.networks import Networks
from mumimo_gym.torch.orders import SCHEDULERS, valid_order
from mumimo_gym.torch.power import group_total
from mumimo_gym.torch.precision import without_tf32
from mumimo_gym.torch.reception import Receivers, receive
from mumimo_gym.torch.rules import as_rule
from mumimo_gym.torch.schedule import Schedule
from mumimo_gym.torch.tensors import as_tensor, check_shape, inner, require, scaled, where

_HEADROOM = 1.0001  # over the power limit, for a start's rounding


def user_rates(networks: Networks, beams: Any, rbg: Any = None) -> Tensor:
    """Compute each user's rate, differentiably.

    Args:
        networks: The I problems.
        beams: V, complex (I, U, N, Mt, d), with ‖V‖² in the unit of `max_power`. The limit is not enforced, and the
            beams of idle slots are ignored.
        rbg: Each slot's RBG or −1, (I, U, N). By default slot i holds RBG i, and the slots past K are idle.

    Returns:
        The rates in bit/s/Hz, float64 (I, U), unweighted.

    Examples:
        >>> networks = Networks(torch.ones(1, 1, 1, 1, 1, 1, dtype=torch.complex64), [0], noise_power=1, max_power=1)
        >>> user_rates(networks, torch.ones(1, 1, 1, 1, 1, dtype=torch.complex64)).round(decimals=3).tolist()
        [[1.0]]
    """
    with without_tf32():
        return receive(*_read_allocation(networks, beams, rbg)).rate.sum(dim=-1)


def weighted_sum_rate(networks: Networks, beams: Any, rbg: Any = None) -> Tensor:
    """Compute the objective Σ ρ R of each instance, differentiably.

    Args:
        networks: The I problems.
        beams: V, complex (I, U, N, Mt, d), as in `user_rates`.
        rbg: Each slot's RBG or −1, (I, U, N). By default slot i holds RBG i.

    Returns:
        The weighted sum rates in bit/s/Hz, float64 (I,).

    Examples:
        >>> networks = Networks(torch.ones(1, 1, 1, 1, 1, 1, dtype=torch.complex64), [0], noise_power=1, max_power=1)
        >>> beams = torch.ones(1, 1, 1, 1, 1, dtype=torch.complex64, requires_grad=True)
        >>> weighted_sum_rate(networks, beams).sum().backward()
        >>> round(beams.grad.real.item(), 3)  # 1 / ln 2
        1.443
    """
    return (user_rates(networks, beams, rbg) * networks.weights).sum(dim=-1)


class State:
    """A batch of allocations between two iterations, with their momentum and the beam rule's state.

    It is immutable, and `iterate` makes the next one. It belongs to the networks as they were when it was made, so make
    a new one after their tensors change.

    Args:
        networks: The I problems.
        beams: V, complex (I, U, N, Mt, d), within the power limit.
        rbg: Each slot's RBG or −1, (I, U, N). By default slot i holds RBG i, and the slots past K are idle.
        horizon: The number of iterations planned. Only beam rules and the observation's `remaining` read it.

    Examples:
        >>> import mumimo_gym as mg
        >>> network = mg.Scenario.preset("small").sample(np.random.default_rng(0))
        >>> state = State.of(Networks.of([network]), [mg.Allocation.mrt(network)])
        >>> state.iteration, tuple(state.beams.shape)
        (0, (1, 6, 6, 8, 2))
    """

    def __init__(self, networks: Networks, beams: Any, rbg: Any = None, *, horizon: int = 100) -> None:
        horizon, (schedule, beams) = checks.integer("horizon", horizon, 1), _read_allocation(networks, beams, rbg)
        within = group_total(schedule.problem, inner(beams, beams)) <= _HEADROOM
        require(within, f"beams must be finite, and within max_power for each {networks.power_limit}")
        with without_tf32():
            self._now = stepper.Prepared.begin(schedule, beams, horizon)
        self._max_power, self._weights = networks.max_power.clone(), networks.weights.clone()
        self._loaded: tuple[Any, Any] | None = None  # the last beamformer as given, and as a rule

    @classmethod
    def of(cls, networks: Networks, starts: Sequence[Allocation], *, horizon: int = 100) -> State:
        """Make a state from an `Allocation` for each network.

        Args:
            networks: The I problems.
            starts: I allocations whose beams have one shape.
            horizon: The number of iterations planned.

        Returns:
            The state before the first iteration.
        """
        if not isinstance(starts, Sequence) or not starts or not all(isinstance(one, Allocation) for one in starts):
            raise TypeError("starts must be a list with an Allocation for each network")
        if len(shapes := {start.beams.shape for start in starts}) > 1:
            raise ValueError(f"starts must share their beams' shape, got {sorted(shapes)}")
        beams, rbg = np.stack([start.beams for start in starts]), np.stack([start.rbg for start in starts])
        return cls(networks, beams, rbg, horizon=horizon)

    @property
    def beams(self) -> Tensor:
        """V, complex (I, U, N, Mt, d), with ‖V‖² in the unit of `max_power`."""
        return scaled(self._now.beams, self._max_power.sqrt()[:, None, None])

    @property
    def rbg(self) -> Tensor:
        """Each slot's RBG, int64 (I, U, N), or −1 where it is idle."""
        return self._now.schedule.rbg.clone()

    @property
    def user_rates(self) -> Tensor:
        """Each user's rate in bit/s/Hz, float64 (I, U), unweighted."""
        return self._now.receivers.rate.sum(dim=-1)

    @property
    def wsr(self) -> Tensor:
        """Each instance's weighted sum rate in bit/s/Hz, float64 (I,)."""
        return (self.user_rates * self._weights).sum(dim=-1)

    @property
    def iteration(self) -> int:
        """The number of iterations that have been completed."""
        return self._now.completed

    def detach(self) -> State:
        """Return the same state, but cut off from the graph, so that no gradient reaches the earlier iterations."""
        now = self._now
        receivers = Receivers._make(part.detach() for part in now.receivers)
        memory = None if now.memory is None else now.memory.detach()
        cut = now._replace(beams=now.beams.detach(), before=now.before.detach(), receivers=receivers, memory=memory)
        return self._at(cut)

    def _at(self, now: stepper.Prepared) -> State:
        state = copy.copy(self)
        state._now = now
        return state


def iterate(state: State, beamformer: Any = "fastfp", scheduler: str | Callable[..., Any] | None = None) -> State:
    """Run one iteration. Gradients flow through it, with the decoded schedule held fixed.

    Args:
        state: Where it begins. It stays as it is.
        beamformer: As in `mumimo_gym.solve`, but not `mrt`, `zf` or `rzf`. A rule of your own, such as a torch module,
            gets and returns tensors that begin with (I, U, N). It has momentum and no safeguard unless its attributes
            say so.
        scheduler: None keeps the schedule. Otherwise `greedy`, `hungarian`, or a function from the env's observation,
            as tensors with a first axis for the instances, to orders (I, U, N).

    Returns:
        The state after that iteration.

    Examples:
        >>> import mumimo_gym as mg
        >>> network = mg.Scenario.preset("small").sample(np.random.default_rng(0))
        >>> start = State.of(Networks.of([network]), [mg.Allocation.mrt(network)])
        >>> state = iterate(start, "fastfp")
        >>> state.iteration, bool(state.wsr > start.wsr)
        (1, True)
    """
    checks.instance_of("state", state, State)
    now, loaded = state._now, state._loaded
    if loaded is None or not isinstance(beamformer, str) or beamformer != loaded[0]:  # a name may stand for a file
        loaded = beamformer, as_rule(beamformer, now.beams.device)
    if now.schedule.problem.per_cell and (scheduler is not None or getattr(loaded[1], "safeguard", False)):
        raise ValueError("a scheduler and the safeguard each need power_limit='beam'")
    if scheduler is not None and not callable(scheduler):
        checks.choice("scheduler", scheduler, SCHEDULERS)
    with without_tf32():
        moved = stepper.move_beams(now, loaded[1])
        if scheduler is None:
            now = stepper.keep_schedule(now, moved)
        else:
            observation = stepper.observe(now, priced := stepper.price(now, moved))
            if callable(scheduler):
                order = valid_order(scheduler(observation), now.schedule.rbg, "the scheduler's order")
            else:
                order = SCHEDULERS[scheduler](observation)
            now = stepper.assign(now, priced, order)
    result = state._at(now)
    result._loaded = loaded
    return result


def _read_allocation(networks: Networks, beams: Any, rbg: Any) -> tuple[Schedule, Tensor]:
    """The schedule, and the beams in the solver's units."""
    checks.instance_of("networks", networks, Networks)
    problem, beams, device = networks._problem(), as_tensor("beams", beams), networks.channels.device
    count, users, rbgs, _, tx = problem.own.shape
    if beams.ndim != 5 or not beams.numel() or (*beams.shape[:2], beams.shape[3]) != (count, users, tx):
        raise ValueError(
            f"beams must have shape (instances, users, slots, tx_antennas, streams) = ({count}, {users}, N, {tx}, d), "
            f"got {tuple(beams.shape)}"
        )
    if not beams.is_complex():
        raise TypeError(f"beams must be complex, got {beams.dtype}. Join pairs of reals with torch.view_as_complex")
    if rbg is None:
        slots = torch.arange(beams.shape[2], device=device)
        schedule = Schedule.decoded(problem, slots.masked_fill(slots >= rbgs, IDLE).expand(beams.shape[:3]))
    else:
        rbg = as_tensor("rbg", rbg)
        check_shape("rbg", rbg, tuple(beams.shape[:3]), "instances, users, slots")
        if rbg.is_floating_point() or rbg.is_complex() or rbg.dtype == torch.bool:
            raise TypeError(f"rbg must hold integers, got {rbg.dtype}")
        rbg = rbg.to(device, torch.int64, copy=True)
        require((rbg >= IDLE) & (rbg < rbgs), f"rbg must be from -1 to {rbgs - 1}")
        schedule = Schedule.of(problem, rbg)
    beams = where(schedule.active, beams.to(device)) * networks.max_power.rsqrt().view(-1, 1, 1, 1, 1)
    return schedule, beams.to(networks.dtype)
