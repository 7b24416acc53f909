"""The moves of an iteration, as functions of plain state in the solver's units.

Only exact FP waits for the device.
"""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from mumimo_gym.solver.beamformers import Direct
from mumimo_gym.solver.observation import WEAKEST_GAIN_DB
from mumimo_gym.solver.rules import progress
from mumimo_gym.torch.edges import Edges, price_edges
from mumimo_gym.torch.exact import exact_beams
from mumimo_gym.torch.orders import Observation, decode, find_contested
from mumimo_gym.torch.power import limit_cells, project
from mumimo_gym.torch.reception import Receivers, receive
from mumimo_gym.torch.rules import BeamView, ask_rule
from mumimo_gym.torch.schedule import Schedule
from mumimo_gym.torch.surrogate import SMALLEST_BOUND, Surrogate, factor_rows
from mumimo_gym.torch.tensors import inner, parts, where


class Prepared(NamedTuple):
    """The state between two iterations."""

    schedule: Schedule
    beams: Tensor  # V, (I, U, N, Mt, d)
    before: Tensor  # V as the last iteration began
    receivers: Receivers
    memory: Tensor | None  # the rule's state
    completed: int
    horizon: int

    @classmethod
    def begin(cls, schedule: Schedule, beams: Tensor, horizon: int) -> Self:
        return cls(schedule, beams, beams, receive(schedule, beams), None, 0, horizon)


class Moved(NamedTuple):
    """The state after the beam step."""

    beams: Tensor
    memory: Tensor | None
    rows: Tensor | None  # of L's factor, if the step has made them


class Priced(NamedTuple):
    """The state at a decision, when the edges (a slot on an RBG) have their utilities."""

    edges: Edges
    memory: Tensor | None


def move_beams(now: Prepared, rule: Any) -> Moved:
    """V ← P(V + β (Z − V) + α D), or exact FP."""
    schedule, beams, iteration = now.schedule, now.beams, now.completed + 1
    if rule is Direct.FP:
        return Moved(exact_beams(schedule, now.receivers), None, None)
    surrogate, anchors = Surrogate.build(schedule, now.receivers), beams
    if has_momentum := getattr(rule, "momentum", True) and iteration > 2:
        anchors = beams + (iteration - 2) / (iteration + 1) * (beams - now.before)
    view = BeamView(surrogate, beams, anchors, iteration, now.horizon)
    direction = view.direction
    alpha, beta, memory = ask_rule(rule, view, now.memory, schedule.active)
    moved = (anchors if beta is None else anchors + (beta - 1) * (anchors - beams)) + alpha * direction
    if schedule.problem.per_cell:
        moved = limit_cells(schedule.problem, moved, surrogate.step_bound.clamp_min(SMALLEST_BOUND))
        return Moved(moved, memory, surrogate.rows)
    moved = project(moved)
    if has_momentum and getattr(rule, "safeguard", False):
        failing = surrogate.value_by_rbg(moved) < surrogate.value_by_rbg(beams)
        failing = failing[:, None].take_along_dim(schedule.rbg.clamp_min(0), dim=2)
        moved = where(failing, project(beams + alpha * surrogate.direction(beams)), moved)
    return Moved(moved, memory, surrogate.rows)


def keep_schedule(now: Prepared, moved: Moved) -> Prepared:
    return _finish(now, now.schedule, moved.beams, now.beams, moved.memory)


def price(now: Prepared, moved: Moved) -> Priced:
    rows = moved.rows
    if rows is None:
        rows = factor_rows(now.schedule, now.receivers.filters.to(now.beams.dtype))
    return Priced(price_edges(now.schedule, now.receivers, rows, moved.beams), moved.memory)


def assign(now: Prepared, priced: Priced, order: Tensor) -> Prepared:
    """End the iteration by decoding a valid `order`. A slot that changes its RBG loses its momentum and its memory."""
    rbg = decode(priced.edges.utility.detach(), order)
    beams, stayed = priced.edges.candidates(rbg), rbg == now.schedule.rbg
    memory = None if priced.memory is None else where(stayed, priced.memory)
    return _finish(now, Schedule.decoded(now.schedule.problem, rbg), beams, where(stayed, now.beams, beams), memory)


def observe(now: Prepared, priced: Priced, extras: tuple[str, ...] = ()) -> Observation:
    """The env's observation, as fresh tensors with a first axis for the instances."""
    problem, edges, one = now.schedule.problem, priced.edges, priced.edges.utility.new_ones(len(now.beams), 1)
    observation = {
        "candidate_power": edges.candidate_power.clone(),
        "contested": find_contested(edges.utility.detach()).short(),
        "progress": one * progress(now.completed + 1),
        "rate": (now.receivers.rate / now.beams.shape[-1]).float(),
        "rbg": now.schedule.rbg.short(),
        "remaining": one * (1 - now.completed / now.horizon),
        "sensitivity": now.receivers.sensitivity.float(),
        "serving": problem.serving.short(),
        "signal": edges.signal.clone(),
        "utility": edges.utility.clone(),
        "weight": problem.weights.float(),
    }
    channels = problem.by_cell.unflatten(3, (problem.own.shape[1], -1))
    if "channels" in extras:
        observation["channels"] = parts(channels).to(torch.float32, copy=True)
    if "gain" in extras:
        gain = inner(channels, channels) / channels.shape[-2:].numel()
        observation["gain"] = (10 * gain.log10()).clamp_min(WEAKEST_GAIN_DB).float()
    return dict(sorted(observation.items()))


def _finish(now: Prepared, schedule: Schedule, beams: Tensor, before: Tensor, memory: Tensor | None) -> Prepared:
    return Prepared(schedule, beams, before, receive(schedule, beams), memory, now.completed + 1, now.horizon)
