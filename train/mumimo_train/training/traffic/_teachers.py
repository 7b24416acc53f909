"""Whom `graph-net` can imitate."""

from collections.abc import Callable

import numpy as np

from mumimo_agents import checkpoints
from mumimo_agents.stored import find_file
from mumimo_agents.traffic import messages
from mumimo_agents.traffic.agents import kinds_of
from mumimo_agents.traffic.baselines import tuned_table
from mumimo_agents.traffic.triage import triage_numbers
from mumimo_gym.traffic import Observed, paired

Lesson = tuple[np.ndarray, np.ndarray, np.ndarray]  # outputs (N, U, 6), the users not given up (N, U), and the shares
Teacher = Callable[[Observed], Lesson]


def find_teacher(name: str, traffic: str) -> Teacher:
    """Return `triage`, or the expert for that traffic in a run, a checkpoint or the shipped weights of `graph-net`."""
    if name == "triage":
        return _triage
    if (file := find_file(name)) is None or (content := checkpoints.read(file))["network"] != "graph-net":
        raise ValueError(f"teacher {name!r} is neither triage nor a run or checkpoint of graph-net without --policy")
    if traffic in checkpoints.untrained_traffic(content):
        raise ValueError(f"teacher {name!r} was never trained for {traffic}")
    layers = [content["weights"][f"experts.{traffic}.{layer}"].float().numpy()[None] for layer in messages.LAYERS]

    def teacher(seen: Observed) -> Lesson:
        outputs = messages.actions(messages.visible_graph(seen, content["config"]["without"]), layers)
        return outputs, seen.queue_bits + seen.retransmit_bits > 0, messages.shares(seen, outputs)

    return teacher


def _triage(seen: Observed) -> Lesson:
    numbers = triage_numbers(seen, tuned_table("triage", seen)[kinds_of(seen)])
    return messages.actions_of(seen, numbers), numbers[..., 0] > 0, paired(seen, numbers)
