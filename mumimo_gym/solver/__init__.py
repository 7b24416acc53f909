"""The alternating loop over beams and schedules.

The names below are all that `mumimo_agents` and `mumimo_train` may use of it. They are no promise to users.
"""

from mumimo_gym.solver.beamformers import BeamformerLike, Direct, as_beamformer, check_combination
from mumimo_gym.solver.loop import checked_iterations, run
from mumimo_gym.solver.observation import EXTRAS, Observation, checked_extras
from mumimo_gym.solver.orders import find_contested, index_order, matching_order, weighted_matching_order
from mumimo_gym.solver.power import require_beam_limit
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rates import rates_by_rbg
from mumimo_gym.solver.reference import REFERENCES, reference_trace
from mumimo_gym.solver.rules import FACTORS, BeamView
from mumimo_gym.solver.schedulers import (
    BUILT_IN,
    Agent,
    AgentLike,
    FunctionAgent,
    Policy,
    as_agent,
    as_scheduler,
    check_unflattened,
    hungarian,
    role_of,
)
