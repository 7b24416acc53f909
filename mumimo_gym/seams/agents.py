"""For writing and loading agents: what they see, what they return, and how they are recognised."""

from mumimo_gym.envs.flat import flat_observation, flat_space, is_flat_space
from mumimo_gym.solver.beamformers import Beamformer, BeamformerLike, Direct, as_beamformer
from mumimo_gym.solver.observation import EXTRAS, Observation
from mumimo_gym.solver.orders import find_contested, index_order, matching_order, weighted_matching_order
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

__all__ = [
    "BUILT_IN",
    "EXTRAS",
    "FACTORS",
    "Agent",
    "AgentLike",
    "BeamView",
    "Beamformer",
    "BeamformerLike",
    "Direct",
    "FunctionAgent",
    "Observation",
    "Policy",
    "as_agent",
    "as_beamformer",
    "as_scheduler",
    "check_unflattened",
    "find_contested",
    "flat_observation",
    "flat_space",
    "hungarian",
    "index_order",
    "is_flat_space",
    "matching_order",
    "role_of",
    "weighted_matching_order",
]
