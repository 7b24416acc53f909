"""Evaluation and the `mumimo` command. The names in `__all__` are the public interface; submodules are private."""

from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.runner import evaluate

__all__ = ["Evaluation", "evaluate"]
