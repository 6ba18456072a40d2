import numpy as np
import pytest

from olf_nest.errors import SimulationError
from olf_nest.studies.adams2019.in_nest import nest_steady_state
from olf_nest.theory.adams import AdamsSettings, Evolution, Scene, gaussian_odor, naive_network

TRAINING = [Scene(gaussian_odor(x), c) for x, c in [(25, "c1"), (27, "c1"), (75, "c2"), (79, "c2")]]


@pytest.fixture(scope="module")
def network():
    # Off the defaults, so that a parameter which failed to reach NEST would show.
    bulb = {"spontaneous_rate": 0.25, "granule_threshold": 2.8, "feedback_weight": 2.5}
    cortex = {"slope": 3.2, "threshold": 0.25, "max_rate": 1.1, "context_input": 1.9}
    settings = AdamsSettings.resolve({"bulb": bulb, "cortex": cortex, "turnover.target_cells": 200})
    return Evolution(naive_network(TRAINING, settings), TRAINING).advance(400)


def test_nest_reaches_the_solvers_steady_states(network):
    scenes = [TRAINING[0], Scene(np.zeros(110), "c2"), Scene(gaussian_odor([30, 80]))]
    found = nest_steady_state(network, scenes)
    for in_nest, solved in zip(found, network.steady_state(scenes), strict=True):
        assert solved.max() > 0.1
        np.testing.assert_allclose(in_nest, solved, atol=1e-3, rtol=0)


def test_a_network_without_granule_cells_passes_its_input_on():
    found = nest_steady_state(naive_network(TRAINING), TRAINING[2], time_constants=20)
    np.testing.assert_allclose(found.mitral[0], TRAINING[2].odor + 0.2, atol=1e-6)


def test_a_run_that_is_too_short_is_an_error(network):
    with pytest.raises(SimulationError, match="No steady state in NEST"):
        nest_steady_state(network, TRAINING[0], time_constants=2)
