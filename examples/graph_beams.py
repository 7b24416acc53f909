"""A graph network that outputs beams, trained with the WSR as its loss. Usage: python examples/graph_beams.py --help

The graph has an edge from each base station to each user. For every edge, the network says how hard the station should
avoid that user, and for every stream how much power it gets. Beams follow from those in closed form, so the weights fit
any number of cells, users and antennas.
"""

import argparse

import numpy as np
import torch
from torch import nn

import mumimo_gym as mg
import mumimo_gym.torch as mt

SCENARIO = mg.Scenario.preset("small", rbgs=1)  # RBGs do not interact, so many networks teach more than many RBGs


def mlp(inputs, width, outputs):
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs))


class GraphBeams(nn.Module):
    def __init__(self, streams, width=32, rounds=3):
        super().__init__()
        self.streams, self.embed, self.head = streams, mlp(3, width, width), mlp(width, width, 2)
        self.rounds = nn.ModuleList(mlp(5 * width, width, width) for _ in range(rounds))

    def forward(self, networks):
        """Beams (I, U, K, Mt, d) for the `full` schedule."""
        channels = networks.channels * (networks.max_power / networks.noise_power).sqrt().view(-1, 1, 1, 1, 1, 1)
        cells = torch.arange(channels.shape[1], device=channels.device)
        serves = (networks.serving[:, None] == cells[:, None])[:, :, None, :, None]  # (I, B, 1, U, 1)
        # Each stream listens along one of the strongest directions of its user's own channel.
        listening = torch.linalg.svd((channels * serves[..., None]).sum(1), full_matrices=False).U[..., : self.streams]
        rows = (listening[:, None].mH @ channels).flatten(3, 4)  # (I, B, K, streams of all users, Mt)
        serves = serves.repeat_interleave(self.streams, dim=3)
        gain = rows.abs().square().sum(-1, keepdim=True)
        nearest = ((rows @ rows.mH).abs().square() / (gain * gain.mT)).topk(2).values[..., 1:]

        edges = self.embed(torch.cat(torch.broadcast_tensors(gain.log10() / 3 - 1.5, nearest, serves), -1).float())
        for layer in self.rounds:
            own = edges * serves
            around = edges.mean(1, True), own.sum(1, True), edges.mean(3, True), own.mean(3, True)
            edges = edges + layer(torch.cat(torch.broadcast_tensors(edges, *around), -1))
        avoidance, power = (3 * self.head(edges)).clamp(-20, 20).split(1, dim=-1)

        leakage = rows.mH @ (rows * avoidance.exp() / gain.sqrt()) + torch.eye(rows.shape[-1], device=rows.device)
        beams = torch.linalg.solve(leakage, rows.mH).mT
        beams = (beams / beams.norm(dim=-1, keepdim=True) * power.sigmoid() * serves).sum(1)
        beams = beams.unflatten(2, (-1, self.streams)).permute(0, 2, 1, 4, 3)
        limit = networks.max_power.sqrt().view(-1, 1, 1, 1, 1)
        return limit * beams / beams.norm(dim=(-2, -1), keepdim=True).clamp_min(1)


def main(updates, batch, instances, device):
    torch.manual_seed(0)
    rng, model = np.random.default_rng(0), GraphBeams(SCENARIO.streams).to(device)
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=updates)
    for update in range(1, updates + 1):
        networks = mt.Networks.of([SCENARIO.sample(rng) for _ in range(batch)], device)
        wsr = mt.weighted_sum_rate(networks, model(networks)).mean()
        optimiser.zero_grad()
        (-wsr).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if update % 100 == 0:
            print(f"update {update}: WSR {wsr.item():.1f}", flush=True)

    rng = np.random.default_rng(1)
    unseen = [SCENARIO.sample(rng) for _ in range(instances)]
    networks = mt.Networks.of(unseen, device)
    with torch.no_grad():
        results = {"RZF": mt.State.of(networks, [mg.Allocation.rzf(network) for network in unseen]).wsr}
        results["graph network"] = mt.State(networks, model(networks)).wsr  # which also checks the power limit
        state = mt.State.of(networks, [mg.Allocation.full(network, rng) for network in unseen])
        for iteration in range(1, 101):
            state = mt.iterate(state, "fp")
            if iteration in (3, 10, 100):
                results[f"exact FP, {iteration} iterations"] = state.wsr
    for name, wsr in results.items():
        print(f"{name:<26}{wsr.mean():6.1f} ± {1.96 * wsr.std() / instances**0.5:.1f} bit/s/Hz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    for name, default in {"updates": 1000, "batch": 32, "instances": 200, "device": "cpu"}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help=" ")
    main(**vars(parser.parse_args()))
