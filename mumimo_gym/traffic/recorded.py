"""Traces from a file of channels over time."""

from dataclasses import dataclass

import numpy as np

from mumimo_gym.radio.fading import complex_gaussian
from mumimo_gym.radio.files.dataset import ChannelDataset, recording, time_steps
from mumimo_gym.traffic.generated import generate_arrivals
from mumimo_gym.traffic.scenario import TrafficScenario, recipe_of
from mumimo_gym.traffic.trace import Trace

# The fields of `TrafficScenario` that a file of channels leaves open.
MODEL_FIELDS = (
    *("symbols", "csi_period", "csi_delay", "csi_noise_db", "frame_load_mbps", "frame_rate", "jitter_ms"),
    *("jitter_limit_ms", "size_spread", "size_limit", "budget", "file_load_mbps", "file_bits"),
)


@dataclass(frozen=True)
class RecordedScenario:
    """The channels and powers of `dataset`, with the estimates and packets of `model`."""

    dataset: ChannelDataset
    model: TrafficScenario

    def __post_init__(self) -> None:
        if time_steps(self.dataset) < 2:
            raise ValueError(
                f"the traffic task needs channels over time, and {self.dataset!r} has no time axis. Name it in axes, "
                f"as in 'sample time cell rbg user rx tx'"
            )

    def split_size(self, split: str) -> int:
        return self.dataset.split_size(split)

    def trace(self, split: str, index: int, rng: np.random.Generator, traffic: str) -> Trace:
        model, first = self.model, self.dataset.instance(split, index)
        recipe, (channels, gain, serving) = recipe_of(model, traffic, rng), recording(self.dataset, split, index)
        measured = channels[np.maximum(np.arange(0, len(channels), model.csi_period) - model.csi_delay, 0)]
        spread = np.sqrt(recipe["csi_noise"] * gain / 2)[:, None, :, None, None]
        estimates = measured + spread * complex_gaussian(measured.shape, rng, np.float32)
        return Trace(
            channels=channels,
            estimates=estimates,
            csi_period=model.csi_period,
            accuracy=_accuracy(channels, estimates, serving, model.csi_period),
            gain=gain,
            serving=serving,
            arrivals=generate_arrivals(recipe, len(channels), len(serving)),
            budget=model.budget if traffic == "frames" else None,
            noise_power=first.noise_power,
            max_power=first.max_power,
            symbols=model.symbols,
            streams=first.streams,
        )


def _accuracy(channels: np.ndarray, estimates: np.ndarray, serving: np.ndarray, period: int) -> np.ndarray:
    """On the serving link, for each age of an estimate: a long-term mean, which tells nothing of one TTI's channel."""
    own = np.s_[:, serving, :, np.arange(len(serving))]
    true, known = (
        part[own].reshape(len(serving), len(part), -1).astype(np.complex128) for part in (channels, estimates)
    )
    out = np.zeros((len(channels), len(serving)))
    for age in range(min(period, len(channels))):
        now = true[:, age::period]
        then = known[:, : now.shape[1]]
        powers = (np.abs(now) ** 2).sum(axis=(1, 2)) * (np.abs(then) ** 2).sum(axis=(1, 2))
        out[age::period] = np.abs((now * then.conj()).sum(axis=(1, 2))) ** 2 / np.where(powers > 0, powers, 1)
    return out.clip(max=1)
