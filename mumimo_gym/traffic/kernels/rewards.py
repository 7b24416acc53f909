"""The users' rewards and the episode's score, for each kind of traffic."""

import math
from typing import Any

from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.compiler.scratch import clear
from mumimo_gym.traffic.kernels.layout import FRAMES, FULL_BUFFER, Report
from mumimo_gym.traffic.kernels.queues import Queues, arrival

UTILITY_FLOOR = 10.0  # kbit/s, added to each user's rate under `full-buffer` so that its logarithm is finite


@subroutine
def begin(report: Report, episode: Any) -> None:
    clear(report.rewards)
    episode.score = UTILITY_FLOOR if episode.traffic == FULL_BUFFER else 0.0


@subroutine
def pay(report: Report, queues: Queues, episode: Any) -> None:
    """Reward each user for the TTI that `report` describes, and bring the score up to date."""
    due = episode.tti - max(episode.budget - 1, 0)  # the packets that arrived in that TTI count from this one on
    for u in range(len(queues.users)):
        counts = report.counts[u]
        if episode.traffic == FULL_BUFFER:
            before = queues.users[u].delivered_bits - counts.delivered_bits
            report.rewards[u] = math.log1p(counts.delivered_bits / (UTILITY_FLOOR * episode.horizon + before))
        else:
            report.rewards[u] = -counts.dropped if episode.traffic == FRAMES else -counts.waiting
            episode.counted += due >= 0 and arrival(queues, episode, u, due) > 0
        episode.paid += report.rewards[u]
    if episode.traffic == FULL_BUFFER:
        episode.score = UTILITY_FLOOR * math.exp(episode.paid / len(queues.users))
    else:
        episode.score = abs(episode.paid) / max(episode.counted, 1)
