"""`deepfp`."""

from mumimo_train.training.learners.pnet import BeamSettings
from mumimo_train.training.registry import Learner, Recipe

_DEFAULTS = {"scenario": "fixed", "horizon": 8, "episodes": 1200, "batch": 4, "learning_rate": 3e-3}
_UNSUPERVISED = Recipe("unfolding:DeepFpUnfolding", BeamSettings, _DEFAULTS)

LEARNER = Learner(
    "deepfp",
    "P-Net's rival",
    {
        "default": _UNSUPERVISED,
        "unsupervised": _UNSUPERVISED,
        "hybrid": Recipe("unfolding:HybridUnfolding", BeamSettings, _DEFAULTS),
    },
)
