"""For playing the paper's task without an env."""

from mumimo_gym.envs.rewards import relative_gain
from mumimo_gym.solver.beamformers import check_combination
from mumimo_gym.solver.cell_power import require_beam_limit
from mumimo_gym.solver.loop import checked_iterations, run
from mumimo_gym.solver.observation import checked_extras
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rates import rates_by_rbg
from mumimo_gym.solver.reference import REFERENCES, reference_trace

__all__ = [
    "REFERENCES",
    "Problem",
    "check_combination",
    "checked_extras",
    "checked_iterations",
    "rates_by_rbg",
    "reference_trace",
    "relative_gain",
    "require_beam_limit",
    "run",
]
