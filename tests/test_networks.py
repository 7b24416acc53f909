"""The scheduling networks, and checkpoints."""

import io
import os

import numpy as np
import pytest
import torch
from hypothesis import given, settings

import mumimo_gym as mg
from mumimo_agents import KNet, checkpoints, load
from mumimo_agents.networks.layers import as_tensors
from mumimo_agents.networks.scoring import edge_features
from mumimo_agents.wsr.edge_net import EdgeNet
from mumimo_agents.wsr.order_search import best_order
from mumimo_agents.wsr.refined_net import RefinedNet
from mumimo_gym.solver.orders import weighted_matching_order
from mumimo_train import evaluate
from support import env_on, gaussian_instance, instances


def with_idle_slots(seed=0):
    env = env_on(*gaussian_instance(seed, cells=3, users=5, rbgs=4, slots=6), reference=None)[0]
    return env.step(np.tile(np.arange(6), (5, 1)))[0]


def seeded(kind):
    torch.manual_seed(0)
    network = kind()
    if kind is RefinedNet:  # its correction starts at zero
        torch.nn.init.normal_(network.correction[-1].weight)
    return network


@pytest.mark.parametrize("kind", [KNet, EdgeNet, RefinedNet])
def test_relabelling_users_slots_rbgs_and_cells_relabels_the_output(kind):
    obs, rng, network = with_idle_slots(), np.random.default_rng(1), seeded(kind)
    obs["progress"][:] = 1 / 11  # the first decision, where the correction acts
    users, rbgs, cells = rng.permutation(5), rng.permutation(4), np.array([2, 0, 1])
    slots = np.array([rng.permutation(6) for _ in users])

    def relabel(array):
        if len(array) == 1:
            return array
        array = array[users] if array.ndim == 1 else array[users[:, None], slots]
        return array[..., rbgs] if array.ndim == 3 else array

    other = {key: relabel(value) for key, value in obs.items()}
    other["rbg"] = np.where(other["rbg"] < 0, -1, rbgs.argsort()[other["rbg"]])
    other["serving"] = cells[other["serving"]]
    with torch.no_grad():
        before, after = (network(as_tensors(x)) if kind is KNet else network(as_tensors(x))[1] for x in (obs, other))
    assert before.std() > 1e-3
    np.testing.assert_allclose(after.numpy(), relabel(before.numpy()), atol=1e-5)


@torch.no_grad()
def test_knet_is_the_papers_formula():
    obs, network = as_tensors(with_idle_slots()), seeded(KNet)
    hidden, logits = network.embed(edge_features(obs)), torch.zeros(5, 6)
    for u, i in np.ndindex(5, 6):
        fused = []
        for n in range(4):
            cell = hidden[obs["serving"] == obs["serving"][u]]
            sets = {"slot": hidden[u, i], "user": hidden[u], "rbg": hidden[:, :, n], "cell": cell, "all": hidden}
            contexts = [network.contexts[name](edges.reshape(-1, 32).mean(dim=0)) for name, edges in sets.items()]
            fused.append(network.fuse(hidden[u, i, n] + sum(contexts)))
        logits[u, i] = network.score(torch.stack(fused).mean(dim=0))
    torch.testing.assert_close(network(obs), logits)
    batch = {key: torch.stack([value, obs[key]]) for key, value in as_tensors(with_idle_slots(1)).items()}
    torch.testing.assert_close(network(batch)[1], logits)


@given(instances())
def test_the_search_never_loses_value(instance):
    utility = env_on(*instance, reference=None)[1]["utility"]
    values = np.random.default_rng(0).standard_normal(utility.shape)

    def worth(order):
        return sum(values[link][k] for link, k in np.ndenumerate(mg.decode(utility, order)) if k >= 0)

    assert worth(best_order(utility, values)) >= worth(weighted_matching_order(utility, values)) - 1e-9


def test_the_search_finds_what_the_matching_cannot_play():
    # The matching wants slot 0 on RBG 1. Only slot 1, which it leaves out, can push it there.
    utility, values = np.array([[[2.0, 1.0], [1.0, -1.0]]]), np.array([[[1.0, 5.0], [-1.0, 0.0]]])
    assert mg.decode(utility, weighted_matching_order(utility, values)).tolist() == [[0, -1]]
    assert mg.decode(utility, best_order(utility, values)).tolist() == [[1, 0]]


@pytest.mark.parametrize("name", ["knet", "knet-plus"])
class TestShipped:
    @settings(max_examples=15)
    @given(instances())
    def test_any_size_gets_valid_orders(self, name, instance):
        assert np.isfinite(mg.solve(*instance, 4, scheduler=name).wsr).all()

    @pytest.mark.slow
    def test_it_beats_the_reference_and_records_its_version(self, name):
        result = evaluate([name], instances=6, horizon=8, split="validation", workers=1)
        assert result.summary()[0]["gain_low"] > 0
        assert result.settings["agents"] == [{"knet": "knet-v0", "knet-plus": "knet-plus-v2"}[name]]

    @pytest.mark.slow
    def test_search_is_marked_and_more_rollouts_never_lose(self, name):
        quick = {"scenario": "small", "instances": 4, "horizon": 4, "workers": 1, "split": "validation"}
        few, many = (evaluate([name], best_of=count, **quick) for count in (2, 8))
        assert "search: best of 8" in str(many)
        assert (many.wsr[..., -1] >= few.wsr[..., -1]).all()
        assert (many.wsr[..., -1] > few.wsr[..., -1]).any()


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def saved(content):
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data, content: data[: len(data) // 2], "cut short"),
        (lambda data, content: data[:20000] + bytes(500) + data[20500:], "damaged"),
        (lambda data, content: b"", "empty"),
        (lambda data, content: b"text", "not a checkpoint"),
        (lambda data, content: saved(content["weights"]), "not a checkpoint"),
        (lambda data, content: saved(content | {"extra": Trap()}), "not a checkpoint"),
        (lambda data, content: saved(content | {"format_version": 99}), "newer release"),
        (lambda data, content: saved(content | {"config": {"width": 7}}), "do not fit"),
    ],
)
def test_a_bad_checkpoint_is_named_and_never_run(workdir, spoil, message):
    data = checkpoints.encode(seeded(KNet))
    (workdir / "k.pt").write_bytes(spoil(data, torch.load(io.BytesIO(data), weights_only=True)))
    with pytest.raises(ValueError, match=message):
        load("k.pt")
    assert not (workdir / "unpickled").exists()


def test_loading_leaves_torchs_generator_alone():
    before = torch.get_rng_state()
    load("knet")
    assert torch.equal(torch.get_rng_state(), before)
