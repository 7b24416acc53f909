"""Every public name explains itself with an example, and the example gives what it shows."""

import doctest

import pytest

import mumimo_agents
import mumimo_gym
import mumimo_gym.torch
import mumimo_train

PACKAGES = (mumimo_gym, mumimo_gym.torch, mumimo_agents, mumimo_train)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "name"),
    [pytest.param(one, name, id=f"{one.__name__}.{name}") for one in PACKAGES for name in one.__all__],
)
def test_a_public_names_example_gives_what_it_shows(workdir, package, name):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(getattr(package, name), name):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
