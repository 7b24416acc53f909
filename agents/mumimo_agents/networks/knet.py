"""K-Net, the paper's scheduler: one priority per slot."""

from __future__ import annotations

from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, in_precision, mlp
from mumimo_agents.networks.scoring import ScoreNetwork, edge_features


class KNet(ScoreNetwork):
    """Scores slots from their edges and five pooled contexts (`knet_hierarchical_pooling`, `knet_slot_logit`).

    It takes an observation as tensors, with any leading batch axes. One set of weights serves any number of cells,
    users, slots and RBGs.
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
        """The priority logits, (..., U, N)."""
        return self.score(self.slot_embeddings(observation)).squeeze(-1)

    def slot_embeddings(self, observation: Tensors) -> Tensor:
        """(..., U, N, width). Every mean includes the idle slots."""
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
