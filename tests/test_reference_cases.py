"""The complex128 cases that may lie beside the checkout, in ../shared/cases."""

import numpy as np
import pytest

import mumimo_gym as mg
import mumimo_gym.torch as mt
from mumimo_agents import load
from support import DEVICES, SHARED, torch_states

FILES = sorted((SHARED / "cases").glob("*.npz"))
pytestmark = pytest.mark.skipif(not FILES, reason="the reference cases are not in ../shared/cases")


@pytest.fixture(params=FILES or [None], ids=lambda path: path and path.stem)
def case(request):
    with np.load(request.param) as file:
        data = dict(file)
    _, slots, _, streams = data["beams"].shape
    given = {name: data[name] for name in ("channels", "serving", "noise_power", "max_power", "weights")}
    return data, mg.Network(**given, streams=streams, slots=slots), mg.Allocation(data["rbg"], data["beams"])


FIXED = {"relaxed": "relaxed:1.9", "safeguarded": mg.Relaxed(1.9, safeguard=True), "two_factors": "relaxed:1.5:1.2"}
SOLVERS = pytest.mark.parametrize("solver", ["numba", *DEVICES])


def solved(solver, network, start, beamformer, agent=None):
    """The trace of the WSR and the last schedule, from the numba solver or from torch's on that device."""
    if solver == "numba":
        result = mg.solve(network, start, 8, beamformer, agent)
        return result.wsr, result.allocation.rbg

    def on_tensors(obs):
        return load(agent).predict({key: value.cpu().numpy() for key, value in obs.items()})[0]

    scheduler = agent if agent in (None, "hungarian") else on_tensors
    states = torch_states([(network, start)], 8, beamformer, scheduler, device=solver)
    return [float(state.wsr) for state in states], states[-1].rbg[0].cpu()


@SOLVERS
def test_rates_and_utilities(case, solver):
    (data, network, start), seen = case, []
    solved(solver, network, start, "fastfp", lambda obs: seen.append(obs["utility"]) or data["order"][0])
    error = abs(seen[0] * network.weights.max() - data["utility"])
    assert (error <= 1e-4 * abs(data["utility"]).max(axis=2, keepdims=True)).all()
    if solver == "numba":
        rates = mg.user_rates(network, start)
    else:
        rates = mt.user_rates(mt.Networks.of([network], solver), start.beams[None], start.rbg[None])[0].cpu()
    np.testing.assert_allclose(rates, data["user_rates"], rtol=1e-4)


@SOLVERS
@pytest.mark.parametrize("name", ["fastfp", "nesterov", "fp", *FIXED])
def test_fixed_schedule(case, name, solver):
    data, network, start = case
    np.testing.assert_allclose(solved(solver, network, start, FIXED.get(name, name))[0], data[f"wsr_{name}"], rtol=1e-4)


@SOLVERS
@pytest.mark.parametrize("name", ["hungarian", "most_links", "greedy", "nesterov_hungarian", "nesterov_greedy"])
def test_scheduling(case, name, solver):
    data, network, start = case
    orders, agent = iter(data["order"]), name.removeprefix("nesterov_").replace("_", "-")
    scheduler = (lambda obs: next(orders)) if agent == "greedy" else agent
    wsr, rbg = solved(solver, network, start, "nesterov" if "nesterov" in name else "fastfp", scheduler)
    np.testing.assert_allclose(wsr, data[f"wsr_{name}"], rtol=1e-4)
    np.testing.assert_array_equal(rbg, data[f"rbg_{name}"])
