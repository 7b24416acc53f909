"""What `get_distribution` gives."""

from torch import Tensor
from torch.distributions import Distribution


class ActionDistribution:
    """A torch `distribution` over a batch of whole actions, with the methods of Stable-Baselines3's distributions."""

    def __init__(self, distribution: Distribution, action_shape: tuple[int, ...]) -> None:
        self.distribution, self._shape = distribution, action_shape

    def log_prob(self, actions: Tensor) -> Tensor:
        """The actions may be flat, as a rollout buffer holds them."""
        return self.distribution.log_prob(actions.reshape(-1, *self.distribution.event_shape))

    def entropy(self) -> Tensor:
        return self.distribution.entropy()

    def sample(self) -> Tensor:
        return self.distribution.sample().reshape(-1, *self._shape)

    def mode(self) -> Tensor:
        return self.distribution.mode.reshape(-1, *self._shape)

    def get_actions(self, deterministic: bool = False) -> Tensor:
        return self.mode() if deterministic else self.sample()
