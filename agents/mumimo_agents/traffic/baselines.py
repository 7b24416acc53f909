"""The baselines, with the constants that `benchmarks/tune_baselines.py` and `tune_triage.py` found."""

import functools
import json
from pathlib import Path

import numpy as np

from mumimo_agents.stored import versioned
from mumimo_agents.traffic.agents import TrafficAgent, kinds_of
from mumimo_agents.traffic.formulas import Constants, Rule, by_weight, earliest_deadline, first_triage
from mumimo_agents.traffic.triage import triage
from mumimo_agents.traffic.unweighted import first_fit, round_robin, single_user
from mumimo_gym.traffic import TRAFFIC_KINDS, Observed, has_nr_link

CONSTANTS_FILE = Path(__file__).with_name("constants.json")
_MACRO_ANTENNAS = 16  # from here on, the constants of `macro` or `xr` serve

_RULES: dict[str, Rule] = {
    "round-robin": round_robin,
    "su-pf": single_user,
    "first-fit": first_fit,
    "max-rate": by_weight(lambda seen, _: 1.0),
    "max-weight": by_weight(lambda seen, _: seen.queue_bits),
    "pf": by_weight(lambda seen, _: 1 / seen.mean_throughput),
    "m-lwdf": by_weight(lambda seen, _: (seen.oldest_age + 1) / seen.mean_throughput),
    "edf": by_weight(earliest_deadline),
    "shortest-first": by_weight(lambda seen, _: 1 / np.maximum(seen.oldest_bits, 1)),
}
BASELINES = (*_RULES, "triage")
_RULES["triage-v0"] = first_triage
BASELINE_NAMES = (*_RULES, "triage", versioned("triage"))  # all that load


class Baseline(TrafficAgent):
    """One of `BASELINE_NAMES`. Unless it is given `constants`, it takes those tuned for what it observes."""

    has_kernels = True

    def __init__(self, name: str, constants: dict[str, float] | None = None) -> None:
        self.__name__, self._table = name, None if constants is None else as_records([constants] * len(TRAFFIC_KINDS))

    def decide(self, seen: Observed) -> np.ndarray:
        table = tuned_table(self.__name__, seen) if self._table is None else self._table
        return play(self.__name__, seen, table[kinds_of(seen)])


def play(name: str, seen: Observed, constants: np.ndarray) -> np.ndarray:
    """Return a baseline's shares (N, U, K, d), given a record of constants for each observation, (N, 1)."""
    return follow(_RULES[name], seen, by_name(constants)) if name in _RULES else triage(seen, constants)


def follow(rule: Rule, seen: Observed, constants: Constants) -> np.ndarray:
    """Play a rule. A waiting block counts as the head of its queue, with a tuned priority and a margin of its own."""
    if not has_nr_link(seen):
        return rule(seen, constants)
    if not seen.symbols.any():
        return np.zeros(seen.rows.shape[:4], np.float32)
    waits, age = seen.retransmit_bits > 0, seen.retransmit_packet_age
    rest = seen.oldest_bits * (seen.oldest_age == age) * (seen.packets > 0)  # of the block's oldest packet
    queues = seen._replace(
        queue_bits=seen.queue_bits + seen.retransmit_bits,
        oldest_bits=np.where(waits, seen.retransmit_bits + rest, seen.oldest_bits),
        oldest_age=np.where(waits, age, seen.oldest_age),
    )
    margin = np.where(waits, constants["repeat_margin"], constants["margin"])
    return rule(queues, constants | {"margin": margin, "priority": np.where(waits, constants["repeat_priority"], 1.0)})


def tuned_for(name: str, antennas: int, *, has_link: bool, equal_power: bool) -> str:
    """Return the preset whose constants a baseline takes. `xr-small-free` is `xr-small` with free power."""
    if has_link and not equal_power and name.startswith("triage"):  # no other baseline controls power
        return "xr-small-free"
    return (("small", "macro"), ("xr-small", "xr"))[has_link][antennas >= _MACRO_ANTENNAS]


def tuned_table(name: str, seen: Observed) -> np.ndarray:
    """Return a baseline's record of constants for each of `TRAFFIC_KINDS`, given the link and the antennas."""
    has_link = has_nr_link(seen)
    link = {"has_link": has_link, "equal_power": has_link and bool(seen.equal_power[0, 0])}
    return shipped_table(name, tuned_for(name, seen.rows.shape[-1], **link))


@functools.cache
def shipped_table(name: str, preset: str) -> np.ndarray:
    by_kind = json.loads(CONSTANTS_FILE.read_bytes())[preset][versioned(name)]
    return as_records([by_kind[kind] for kind in TRAFFIC_KINDS])


def as_records(rows: list[dict[str, float]]) -> np.ndarray:
    keys = sorted(rows[0])
    return np.array([tuple(row[key] for key in keys) for row in rows], [(key, np.float64) for key in keys])


def by_name(records: np.ndarray) -> Constants:
    return {key: records[key] for key in records.dtype.names or ()}
