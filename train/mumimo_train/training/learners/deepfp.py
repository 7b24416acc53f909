"""`deepfp`."""

from mumimo_train.training.learners.pnet import BeamSettings
from mumimo_train.training.registry import Learner, Recipe

_DEFAULTS = {"scenario": "fixed", "horizon": 8, "episodes": 1200, "batch": 4, "learning_rate": 3e-3}

LEARNER = Learner(
    "deepfp",
    "P-Net's rival",
    {
        "default": Recipe("unfolding:DeepFpUnfolding", BeamSettings, _DEFAULTS),
        "hybrid": Recipe("unfolding:HybridUnfolding", BeamSettings, _DEFAULTS),
    },
)
