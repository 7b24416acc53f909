"""The solver in PyTorch: batched over I instances, differentiable, and on any device that has float64.

`import mumimo_gym` does not import this package. The names in `__all__` are public, and submodules are private.
"""

from mumimo_gym.torch.networks import Networks
from mumimo_gym.torch.state import State, iterate, user_rates, weighted_sum_rate

__all__ = ["Networks", "State", "iterate", "user_rates", "weighted_sum_rate"]


def __dir__() -> list[str]:
    return __all__
