"""`MuMimoRBG-v0` as a vector env on a device."""

import copy
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import Env
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from torch import Tensor

from mumimo_gym.envs.batching import Seed
from mumimo_gym.envs.copies import spread
from mumimo_gym.envs.members import JointVectorEnv
from mumimo_gym.envs.wsr.scheduling import MultiCellSchedulingEnv
from mumimo_gym.machine import check_memory
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.solver.beamformers import BeamformerLike
from mumimo_gym.torch import stepper
from mumimo_gym.torch.networks import Networks
from mumimo_gym.torch.orders import Observation, valid_order
from mumimo_gym.torch.precision import usable_device, without_tf32
from mumimo_gym.torch.rules import as_rule
from mumimo_gym.torch.state import State, iterate
from mumimo_gym.torch.tensors import ratio

Infos = dict[str, Any]


class _Episodes(NamedTuple):
    """The state of the running episodes. It is replaced whole, so a call that fails leaves the last one usable."""

    instances: Tensor
    state: State
    priced: stepper.Priced
    reference_wsr: Tensor  # (horizon + 1, I)
    reference_rbg_wsr: Tensor  # (horizon + 1, I, K)
    paid: Tensor


class DeviceSchedulingEnv(JointVectorEnv):
    """Plays the instances of the threaded vector env, and takes and returns tensors on `device`.

    All episodes begin and end together. The reference runs when they begin. Any other step waits for the device once,
    to check the orders. The arguments are those of `MultiCellSchedulingEnv` and of the threaded env.
    """

    def __init__(
        self,
        num_envs: int,
        device: torch.device | str,
        *,
        beamformer: BeamformerLike = "fastfp",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        **arguments: Any,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, threads)
        self.device = usable_device(device)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._rule = as_rule(beamformer, self.device)
        self._single = single = MultiCellSchedulingEnv(**arguments)
        if single._skip_uncontested or single.render_mode:
            raise ValueError("skip_uncontested and render_mode cannot go with device=, where all episodes run in step")
        _check_batch(self.num_envs, single._sizes, self.device)
        self._set_spaces(single.action_space, single.observation_space)
        copies, self._threads = spread({"scenario": single._split}, self.num_envs, self._threads, share=threads == 1)
        self._streams: list[MultiCellSchedulingEnv] = [copy.copy(single) for _ in copies]  # they only draw instances
        for stream, own in zip(self._streams, copies, strict=True):
            stream._split = own["scenario"]
        self._episodes: _Episodes | None = None

    @torch.no_grad()
    def reset(self, *, seed: Seed = None, options: dict[str, Any] | None = None) -> tuple[Observation, Infos]:
        """Env n gets `seed + n`, or the n-th of a list. `options` are those of the single env, and hold for all."""
        single, (seeds, mask, options) = self._single, self._read_reset(seed, options)
        if not mask.all():
            raise ValueError("options['reset_mask'] must mark every env, as on a device all episodes run in step")
        chosen = single._read_options(options)
        streams = [copy.copy(stream) for stream in self._streams]
        for stream, own_seed in zip(streams, seeds, strict=True):
            Env.reset(stream, seed=own_seed)
        drawn = self._threads.map(lambda stream: stream._draw(stream.np_random, *chosen), streams)
        instances, networks, starts = zip(*drawn, strict=True)
        state = played = State.of(Networks.of(networks, self.device), starts, horizon=single._horizon)
        self._streams, trace = streams, state.wsr.new_zeros(single._horizon + 1, self.num_envs)
        by_rbg = trace.new_zeros(*trace.shape, single._sizes.rbgs)
        for iteration in range(len(trace) if single._has_reference else 0):
            played = iterate(played, "fastfp", "hungarian") if iteration else played
            trace[iteration], by_rbg[iteration] = played.wsr, self._by_rbg(played)
        numbers = torch.from_numpy(np.array(instances)).to(self.device)
        paid = torch.zeros_like(trace[0])
        self._episodes = episodes = _Episodes(numbers, state, self._decision(state), trace, by_rbg, paid)
        return self._observe(episodes), self._infos(episodes)

    @torch.no_grad()
    def step(self, actions: Any) -> tuple[Observation, Tensor, Tensor, Tensor, Infos]:
        """`actions` are orders (num_envs, U, N). One bad order is refused before any env moves."""
        if (last := self._episodes) is None:
            raise ResetNeeded("call reset() before using step()")
        horizon = self._single._horizon
        if last.state.iteration == horizon:
            self._refuse_ended(np.ones(self.num_envs, np.bool_))
            observation, infos = self.reset()
            return observation, torch.zeros_like(last.paid), self._flags(False), self._flags(False), infos
        order = valid_order(actions, last.state._now.schedule.rbg, "actions (the orders)")
        with without_tf32():
            state = last.state._at(stepper.assign(last.state._now, last.priced, order))
        finished, reward, reference = state.iteration == horizon, self._single._reward, last.reference_wsr
        score = state.wsr - reference[state.iteration] if finished or reward == "dense" else last.paid
        if finished and reward == "relative":
            score = _relative(score, reference[-1])
        self._episodes = episodes = last._replace(state=state, priced=self._decision(state), paid=score)
        observation, infos = self._observe(episodes), self._infos(episodes)
        if finished and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = self._masked({"final_obs": observation, "final_info": infos})
            observation, infos = self.reset()
            infos |= final
        return observation, score - last.paid, self._flags(finished), self._flags(False), infos

    def close_extras(self, **arguments: Any) -> None:
        self._episodes = None
        super().close_extras(**arguments)

    def _decision(self, state: State) -> stepper.Priced:
        with without_tf32():
            return stepper.price(state._now, stepper.move_beams(state._now, self._rule))

    def _observe(self, episodes: _Episodes) -> Observation:
        return stepper.observe(episodes.state._now, episodes.priced, self._single._extras)

    def _infos(self, episodes: _Episodes) -> Infos:
        state = episodes.state
        wsr, reference_wsr = state.wsr, episodes.reference_wsr[state.iteration].clone()
        infos = {
            "wsr": wsr,
            "reference_wsr": reference_wsr,
            "relative_gain": _relative(wsr - reference_wsr, reference_wsr),
            "iteration": torch.full_like(episodes.instances, state.iteration),
            "instance": episodes.instances.clone(),
            "user_rates": state.user_rates,
            "rbg_wsr": self._by_rbg(state),
            "reference_rbg_wsr": episodes.reference_rbg_wsr[state.iteration].clone(),
        }
        return self._masked(infos)

    def _by_rbg(self, state: State) -> Tensor:
        held = state.rbg[..., None] == torch.arange(self._single._sizes.rbgs, device=self.device)
        return ((state._now.receivers.rate * state._weights[..., None])[..., None] * held).sum(dim=(1, 2))

    def _masked(self, infos: Infos) -> Infos:
        """Add Gymnasium's masks, which say that every env has each key."""
        return infos | {f"_{key}": self._flags(True) for key in infos}

    def _flags(self, value: bool) -> Tensor:
        return torch.full((self.num_envs,), value, dtype=torch.bool, device=self.device)


def _relative(lead: Tensor, reference_wsr: Tensor) -> Tensor:
    return ratio(lead, reference_wsr, torch.finfo(torch.float64).tiny)


def _check_batch(count: int, sizes: Sizes, device: torch.device) -> None:
    """The host keeps every env's network, and the device holds the temporary arrays of all envs at once."""
    sizes.check(f"a batch of {count} envs", count)
    limit = torch.cuda.get_device_properties(device).total_memory if device.type == "cuda" else None
    check_memory(f"the batch on {device}", {"num_envs": count}, count * sizes.bytes_needed(), limit)
