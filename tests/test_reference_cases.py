"""The complex128 cases that may lie beside the checkout, in ../shared/cases."""

import numpy as np
import pytest

import mumimo_gym as mg
from support import SHARED, env_on

FILES = sorted((SHARED / "cases").glob("*.npz"))
pytestmark = pytest.mark.skipif(not FILES, reason="the reference cases are not in ../shared/cases")


@pytest.fixture(params=FILES or [None], ids=lambda path: path and path.stem)
def case(request):
    with np.load(request.param) as file:
        data = dict(file)
    _, slots, _, streams = data["beams"].shape
    given = {name: data[name] for name in ("channels", "serving", "noise_power", "max_power", "weights")}
    return data, mg.Network(**given, streams=streams, slots=slots), mg.Allocation(data["rbg"], data["beams"])


def test_rates_and_utilities(case):
    data, network, start = case
    np.testing.assert_allclose(mg.user_rates(network, start), data["user_rates"], rtol=1e-4)
    utility = env_on(network, start, reference=None)[1]["utility"] * network.weights.max()
    assert (abs(utility - data["utility"]) <= 1e-4 * abs(data["utility"]).max(axis=2, keepdims=True)).all()


@pytest.mark.parametrize("name", ["fastfp", "nesterov", "fp", "relaxed", "safeguarded"])
def test_fixed_schedule(case, name):
    data, network, start = case
    beamformer = {"relaxed": "relaxed:1.9", "safeguarded": mg.Relaxed(1.9, safeguard=True)}.get(name, name)
    np.testing.assert_allclose(mg.solve(network, start, 8, beamformer).wsr, data[f"wsr_{name}"], rtol=1e-4)


@pytest.mark.parametrize("name", ["hungarian", "most_links", "greedy", "nesterov_hungarian", "nesterov_greedy"])
def test_scheduling(case, name):
    data, network, start = case
    orders, agent = iter(data["order"]), name.removeprefix("nesterov_").replace("_", "-")
    scheduler = (lambda obs: next(orders)) if agent == "greedy" else agent
    result = mg.solve(network, start, 8, "nesterov" if "nesterov" in name else "fastfp", scheduler)
    np.testing.assert_allclose(result.wsr, data[f"wsr_{name}"], rtol=1e-4)
    np.testing.assert_array_equal(result.allocation.rbg, data[f"rbg_{name}"])
