"""The model of link rates behind `knet-plus`, and its search over orders."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings

import mumimo_gym as mg
from mumimo_agents.networks.layers import as_tensors
from mumimo_agents.wsr import link_net
from mumimo_agents.wsr.annealing import anneal
from mumimo_agents.wsr.edge_net import RATE_UNIT
from mumimo_agents.wsr.heuristics import most_links
from mumimo_agents.wsr.link_features import features_of
from mumimo_train.training.wsr import _link_rates as link_rates
from support import env_on, gaussian_instance, instances


def worth(utility, values, order):
    """Of each user's decoded edges."""
    rbg = mg.decode(utility, order)
    return (np.take_along_axis(values, rbg[..., None], -1)[..., 0] * (rbg >= 0)).sum(axis=-1)


@pytest.fixture
def network(monkeypatch):
    """Untrained, and with one round, so that its tentative schedule is that of `most-links`."""
    monkeypatch.setattr(link_net, "_ROUNDS", 1)
    torch.manual_seed(0)
    return link_net.LinkNet()


@pytest.fixture
def first():
    observation = env_on(*gaussian_instance(0, cells=3, users=5, rbgs=4, slots=6), reference=None)[1]
    return observation | {"weight": np.linspace(0.2, 1, 5, dtype=np.float32)}


@pytest.mark.parametrize(("slots", "rbgs"), [(5, 5), (6, 3), (4, 7)])
def test_annealing_finds_the_best_of_all_orders(slots, rbgs):
    rng, shape = np.random.default_rng(0), (20, slots, rbgs)
    utility, values = rng.normal(0.5, 1, shape), rng.normal(0.03, 0.05, shape)
    every = np.array(list(itertools.permutations(range(slots))))
    found = worth(utility, values, anneal(utility, values, every[:20], 100))
    copies = (np.broadcast_to(array, (len(every), *shape)) for array in (utility, values))
    np.testing.assert_allclose(found, worth(*copies, every[:, None].repeat(20, axis=1)).max(axis=0))


@settings(max_examples=25)
@given(instances())
def test_degenerate_networks_have_finite_features_and_annealing_loses_no_value(instance):
    observation = env_on(*instance, reference=None)[1]
    assert all(part.isfinite().all() for part in features_of(as_tensors(observation)))
    utility, start = observation["utility"], most_links(observation)
    values = np.random.default_rng(0).standard_normal(utility.shape)
    assert (worth(utility, values, anneal(utility, values, start, 3)) >= worth(utility, values, start) - 1e-9).all()


def test_a_links_value_is_the_derivative_of_the_predicted_wsr_by_its_presence(network, first):
    chosen, observation = torch.tensor(mg.decode(first["utility"], most_links(first))), as_tensors(first)
    record = link_rates.record_of(features_of(observation), chosen[None], torch.zeros(1, 5, 6))
    links, held, *rest = (part.float() for part in record["inputs"])
    rates = network.rates(links, held.requires_grad_(), *rest)[0] * observation["weight"][:, None]
    (slopes,) = torch.autograd.grad(rates.sum(), held)
    user, slot = (chosen >= 0).nonzero(as_tuple=True)
    rbg, (own, value) = chosen[user, slot], network(observation)
    assert (own - value)[user, slot, rbg].abs().max() > 1e-3
    torch.testing.assert_close(own[user, slot, rbg], rates[user, rbg], rtol=0, atol=5e-5)
    torch.testing.assert_close(value[user, slot, rbg], slopes[0, user, rbg], rtol=0, atol=5e-5)


@torch.no_grad()
def test_relabelling_users_slots_and_rbgs_relabels_the_values(network, first):
    users, slots, rbgs = map(np.random.default_rng(1).permutation, (5, 6, 4))

    def relabel(array):
        return array if len(array) == 1 else array[np.ix_(*(users, slots, rbgs)[: array.ndim])]

    other = {key: relabel(value) for key, value in first.items()}
    other["rbg"] = rbgs.argsort()[other["rbg"]]
    before, after = (network(as_tensors(observation))[1].numpy() for observation in (first, other))
    assert before.std() > 1e-3
    np.testing.assert_allclose(after, relabel(before), atol=1e-5)


def test_a_record_holds_each_branchs_final_rates_by_rbg(network):
    env = mg.MultiCellSchedulingEnv("small", horizon=1, reference=None)
    record, metrics = link_rates.play(network, env, 0, 3, np.random.default_rng(0))
    rate, held = record["rate"], record["inputs"][1]
    assert rate.shape == (3, 6, 6)
    assert torch.equal(rate > 0, held == 1)
    assert 2 * RATE_UNIT * float(rate.sum()) / 3 == pytest.approx(metrics["train/wsr"], rel=1e-5)  # two streams
