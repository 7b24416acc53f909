"""K-Net, the paper's scheduler: one priority per slot."""

from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, in_precision, mlp
from mumimo_agents.networks.scoring import ScoreNetwork, edge_features


class KNet(ScoreNetwork):
    """K-Net, the paper's scheduler: a network that gives each slot a priority logit.

    A slot is one of a user's N places for a beam, and takes at most one resource block group (RBG). It is not NR's time
    slot. K-Net embeds every edge, which is a pair of a slot and an RBG, and adds five pooled contexts: those of the
    slot, the user, the RBG, the cell and the whole network (the paper's `knet_hierarchical_pooling`). The mean over a
    slot's edges gives its logit (`knet_slot_logit`). One set of weights serves any number of cells, users, slots and
    RBGs. A new `KNet` is untrained; `load("knet")` has trained weights.

    Args:
        width: The width of every hidden layer.

    Examples:
        >>> import gymnasium as gym
        >>> import torch
        >>> observation, _ = gym.make("MuMimoRBG-v0", scenario="small").reset(seed=0)
        >>> tensors = {key: torch.tensor(value) for key, value in observation.items()}
        >>> KNet()(tensors).shape  # users, slots
        torch.Size([6, 6])
        >>> KNet().distribution(tensors).sample().shape  # an order for each user
        torch.Size([6, 6])
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.config = {"width": width}
        self.embed = mlp(9, width, width)
        self.contexts = nn.ModuleDict(
            {name: mlp(width, width, width) for name in ("slot", "user", "rbg", "cell", "all")}
        )
        self.fuse = mlp(width, width, width)
        self.score = mlp(width, width, 1)
        # torch's default would shrink the signal at each of the eight layers. Small scores start the policy uniform.
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                nn.init.normal_(layer.weight, std=(0.1 if layer.out_features == 1 else 1) * layer.in_features**-0.5)

    def forward(self, observation: Tensors) -> Tensor:
        """The logits (..., U, N) for an observation of `MuMimoRBG-v0` as tensors, with any leading batch axes."""
        return self.score(self.slot_embeddings(observation)).squeeze(-1)

    def slot_embeddings(self, observation: Tensors) -> Tensor:
        """The vectors (..., U, N, width) from which the logits are computed. Every mean includes the idle slots."""
        edges = self.embed(edge_features(in_precision(observation, next(self.parameters()).dtype)))
        slot = edges.mean(dim=-2)
        user = slot.mean(dim=-2)
        serving = observation["serving"]
        same_cell = (serving[..., :, None] == serving[..., None, :]).to(user)
        cell = same_cell @ user / same_cell.sum(dim=-1, keepdim=True)
        context = self.contexts
        by_user = context["user"](user) + context["cell"](cell) + context["all"](user.mean(dim=-2, keepdim=True))
        by_slot = context["slot"](slot) + by_user[..., None, :]
        by_rbg = context["rbg"](edges.mean(dim=(-4, -3)))
        # The last layer of `fuse` is linear, so it may follow the mean, where there are K times fewer rows.
        return self.fuse[2](self.fuse[:2](edges + by_slot[..., None, :] + by_rbg[..., None, None, :, :]).mean(dim=-2))
