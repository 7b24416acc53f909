"""For playing the paper's task without an env, and for a second implementation of its iteration."""

from mumimo_gym.envs.rewards import relative_gain
from mumimo_gym.solver.beamformers import check_combination
from mumimo_gym.solver.cell_power import require_beam_limit
from mumimo_gym.solver.kernels.prepare.curvature import LONGEST_STEP
from mumimo_gym.solver.kernels.prepare.direction import DEAD_POWER
from mumimo_gym.solver.loop import checked_iterations, run
from mumimo_gym.solver.observation import checked_extras
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.reference import REFERENCES, reference_trace
from mumimo_gym.solver.rules import progress

__all__ = [
    "DEAD_POWER",
    "LONGEST_STEP",
    "REFERENCES",
    "Problem",
    "check_combination",
    "checked_extras",
    "checked_iterations",
    "progress",
    "reference_trace",
    "relative_gain",
    "require_beam_limit",
    "run",
]
