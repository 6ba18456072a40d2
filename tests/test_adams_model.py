import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from olf_nest.errors import InputError, SimulationError
from olf_nest.theory.adams import (
    AdamsSettings,
    Evolution,
    Scene,
    gaussian_odor,
    hebbian_weights,
    kernels,
    load_checkpoint,
    naive_network,
    save_checkpoint,
    survival_probability,
    wiring_selectivity,
)

SMALL = AdamsSettings.resolve({"turnover.target_cells": 200})
TRAINING = [Scene(gaussian_odor(x), c) for x, c in [(25, "c1"), (27, "c1"), (75, "c2"), (79, "c2")]]


def evolved(steps, settings=SMALL, seed=1):
    evolution = Evolution(naive_network(TRAINING, settings), TRAINING, seed=seed)
    evolution.advance(steps)
    return evolution


@pytest.fixture(scope="module")
def network():
    return evolved(500).network


def membership(partners, cells):
    return (partners[:, :, None] == np.arange(cells)).sum(axis=1).astype(float)


def reference(network, scene):
    """M, G and C from Eqs 1 to 3 with the paper's constants, by dense matrices and SciPy."""
    m, c = network.mitral_cells, network.cortical_cells
    w_gm, w_gc = membership(network.mitral_partners, m), membership(network.cortical_partners, c)
    context = np.zeros(c)
    if scene.context:
        context[slice(-48, -24) if scene.context == "c1" else slice(-24, None)] = 2

    def parts(x):
        mitral, sigma = np.maximum(x[:m], 0), 1 / (1 + np.exp(-3 * (x[m:] - 0.2)))
        return mitral, w_gm @ mitral + network.settings.bulb.feedback_weight * w_gc @ sigma, sigma

    def change(_, x):
        mitral, granule, sigma = parts(x)
        onto_m = scene.odor + 0.2 - network.inhibition * np.maximum(granule - 3, 0) @ w_gm
        onto_c = network.afferent_weights @ mitral + network.recurrent_weights @ sigma + context
        return np.r_[onto_m, onto_c - 0.05 * (sigma.sum() - sigma)] - x

    x = solve_ivp(change, (0, 40), np.zeros(m + c), rtol=1e-7, atol=1e-8).y[:, -1]
    return x[:m], parts(x)[1], x[m:]


def test_steady_states_are_those_of_the_equations(network):
    silence = np.zeros(110)
    scenes = [TRAINING[0], TRAINING[3], Scene(silence, "c2"), Scene(silence)]
    scenes.append(Scene(gaussian_odor([30, 80]), "c1"))  # a fifth needs a second group of lanes
    state = network.steady_state(scenes)
    for row, scene in enumerate(scenes):
        for found, expected in zip(state[:3], reference(network, scene), strict=True):
            np.testing.assert_allclose(found[row], expected, atol=5e-5)
    assert state.granule_rate[0].any() and (state.mitral[0] < 0).any()


@hypothesis_settings(max_examples=6)
@given(st.integers(0, 1000), st.floats(0, 3), st.sampled_from([None, 60]))
def test_random_networks_rest_where_the_equations_do(seed, feedback, odor_cells):
    rng = np.random.default_rng(seed)
    changes = {"bulb.feedback_weight": feedback, "turnover.target_cells": 50}
    if odor_cells:
        changes |= {"cortex": {"odor_cells": odor_cells, "mitral_inputs": 3, "mitral_weight": 0.4}}
    scenes = [Scene(rng.uniform(0, 2, 24) ** 2 / 2, context) for context in ("c1", None, "c2")]
    start = replace(naive_network(scenes, SMALL.changed(changes), seed=seed), inhibition=0.01)
    evolution = Evolution(start, scenes, seed=seed)
    network = evolution.advance(5, death=False)
    mitral, _, cortical = reference(network, scenes[2])
    np.testing.assert_allclose(evolution.solver.state[2], np.r_[mitral, cortical], atol=1e-3)
    np.testing.assert_allclose(network.steady_state(scenes).mitral[2], mitral, atol=2e-5)


def test_newton_steps_track_the_state_that_the_dynamics_reach():
    evolution = evolved(400)
    network = evolution.advance(1, death=False)
    state = network.steady_state(TRAINING)
    np.testing.assert_allclose(evolution.solver.granule, state.granule, atol=2e-3)
    assert evolution.history.integrated.mean() < 0.1


def test_one_granule_cell_inhibits_as_the_closed_form_says():
    blank = naive_network([Scene(np.ones(16))], SMALL.changed({"bulb.feedback_weight": 0}))
    one = replace(blank, mitral_partners=[range(16)], cortical_partners=[[0, 1]], inhibition=0.1)
    # M = 1.2 - 0.1 (16 M - 3)
    np.testing.assert_allclose(one.steady_state(Scene(np.ones(16))).mitral, 1.5 / 2.6, atol=1e-6)


def test_the_cortex_learns_by_the_hebbian_rule():
    network = naive_network(TRAINING)
    weights = 0.06 * (1 - np.eye(158))
    for _ in range(5):
        learning = network.with_recurrent_weights(0.05 * weights)
        rates = 1 / (1 + np.exp(-3 * (learning.steady_state(TRAINING).cortical - 0.2)))
        weights = weights + sum(10 * (0.8 * np.outer(r - 0.2, r) - 0.1) for r in rates)
        weights = np.clip(weights, 0, 0.06) * (1 - np.eye(158))
    np.testing.assert_allclose(network.recurrent_weights, weights, atol=1e-9)
    # Context 1 reaches its own odors' cells, and not those of the others.
    assert weights[25, 110:134].all() and not weights[76, 110:134].any()


def test_relearning_ignores_the_granule_cells(network):
    np.testing.assert_array_equal(hebbian_weights(network, TRAINING), network.recurrent_weights)


def test_survival_follows_the_summed_activity_above_threshold():
    chance = survival_probability([[4.5, 2.0, 6.2, 3.0], [4.5, 5.9, -1.0, 3.0]])
    np.testing.assert_allclose(
        chance, (np.tanh(5 * (np.array([3, 2.9, 3.2, 0]) - 3)) + 1) / 2, atol=1e-12
    )
    in_hz = survival_probability([[12.0]], activity_threshold=2, survival_threshold=8, slope=0.5)
    assert in_hz == pytest.approx((np.tanh(1) + 1) / 2)
    with pytest.raises(InputError, match="one row a stimulus"):
        survival_probability([1.0, 2.0])


def test_cells_die_with_their_probability(network):
    stressed = replace(network, inhibition=2.5 * network.inhibition)
    resilience = stressed.steady_state(TRAINING).granule_rate.sum(axis=0)
    chance = (np.tanh(5 * (resilience - 3)) + 1) / 2
    alive = np.zeros((16, len(chance)))
    for seed, row in enumerate(alive):
        evolution = Evolution(stressed, TRAINING, seed=seed)
        after = evolution.advance(1, births=0, adjust_inhibition=False)
        row[evolution.cell_ids] = 1
        np.testing.assert_array_equal(after.mitral_partners, network.mitral_partners[row > 0])
    for half in (chance < np.median(chance), chance >= np.median(chance)):
        error = np.sqrt((chance * (1 - chance))[half].sum() / len(alive))
        assert error > 0.1 and abs((alive.mean(axis=0) - chance)[half].sum()) < 4 * error


def test_newborn_cells_choose_distinct_partners_evenly():
    evolution = Evolution(naive_network(TRAINING), TRAINING)
    born = evolution.advance(1, births=5500, death=False)
    mitral, cortical = (
        membership(born.mitral_partners, 110),
        membership(born.cortical_partners, 158),
    )
    assert mitral.max() == cortical.max() == 1 and not cortical[:, 110:].any()
    assert abs(mitral.sum(axis=0) - 800).max() < 4 * np.sqrt(800)
    successive = (mitral[1:] * mitral[:-1]).sum(axis=1).mean()
    assert successive == pytest.approx(16 * 16 / 110, abs=0.08)
    lateral, top_down = born.disynaptic_inhibition()
    np.testing.assert_array_equal(lateral, mitral.T @ mitral)
    np.testing.assert_array_equal(top_down, mitral.T @ cortical)
    assert np.abs(wiring_selectivity(born, TRAINING)).max() < 0.02


def test_separate_subnetworks_have_selectivity_one():
    apart = replace(
        naive_network(TRAINING),
        mitral_partners=[range(18, 34), range(68, 84)],
        cortical_partners=[[24, 25], [75, 76]],
    )
    assert wiring_selectivity(apart, TRAINING) == (1, 1)
    crossed = replace(apart, cortical_partners=apart.cortical_partners[::-1])
    assert wiring_selectivity(crossed, TRAINING) == (1, -1)


@pytest.mark.parametrize(
    ("target", "factor"), [(1.0, 1), (1.3, 1 / 1.02), (0.6, 1.02 * 1.1), (0.4, 1.02 * 1.1 * 1.2)]
)
def test_inhibition_steers_the_count_to_its_target(network, target, factor):
    settings = SMALL.changed({"turnover.target_cells": round(target * network.granule_cells)})
    after = Evolution(replace(network, settings=settings), TRAINING).advance(1, death=False)
    assert after.inhibition == pytest.approx(factor * network.inhibition)
    assert (after.granule_cells == network.granule_cells) == (target < 0.5)


@pytest.mark.parametrize("pause", [0, 3, 137, 250])
def test_a_resumed_evolution_equals_an_uninterrupted_one(tmp_path, pause):
    save_checkpoint(evolved(pause), tmp_path / "saved.npz")
    resumed, whole = load_checkpoint(tmp_path / "saved.npz"), evolved(300)
    resumed.advance(300 - pause)
    assert resumed.history.equals(whole.history)
    np.testing.assert_array_equal(resumed.network.mitral_partners, whole.network.mitral_partners)
    np.testing.assert_array_equal(resumed.cell_ids, whole.cell_ids)
    np.testing.assert_array_equal(resumed.solver.state, whole.solver.state)


def test_seeds_differ():
    assert not evolved(100, seed=1).history.equals(evolved(100, seed=2).history)


def test_checkpoints_neither_destroy_nor_misread_other_files(tmp_path):
    evolution, path = evolved(0), tmp_path / "saved.npz"
    path.write_text("notes")
    with pytest.raises(InputError, match="no checkpoint"):
        save_checkpoint(evolution, path)
    assert path.read_text() == "notes"
    path.unlink()
    with pytest.raises(InputError, match="does not exist"):
        load_checkpoint(path)
    save_checkpoint(evolution, path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        load_checkpoint(path)
    np.savez(path, olf_nest_adams_checkpoint=json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        load_checkpoint(path)


def test_a_solve_that_does_not_converge_is_an_error(network):
    hasty = replace(network, settings=SMALL.changed({"solver.max_time": 1}))
    with pytest.raises(SimulationError, match="No steady state"):
        hasty.steady_state(TRAINING)
    evolution = Evolution(hasty, TRAINING)
    with pytest.raises(SimulationError, match="Step 1: No steady state"):
        evolution.advance(1)
    assert evolution.step == 0 and evolution.network.granule_cells == network.granule_cells


def test_failed_newton_steps_are_replaced_by_integration_and_recorded(monkeypatch):
    evolution = evolved(60)
    monkeypatch.setattr(kernels, "correct", lambda *_: -1)
    state = evolution.advance(1, death=False).steady_state(TRAINING)
    np.testing.assert_allclose(evolution.solver.granule, state.granule, atol=2e-3)
    assert evolution.history.integrated.iloc[-1]


def test_cells_that_need_no_mitral_input_end_the_run():
    with pytest.raises(SimulationError, match="survive without mitral input"):
        evolved(2000, SMALL.changed({"bulb.feedback_weight": 100}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.steady_state(Scene(np.ones(5))), "5 values for 110"),
        (lambda n: n.steady_state(Scene(np.ones(110), "c3")), "Unknown context 'c3'"),
        (lambda n: n.steady_state([]), "at least one"),
        (lambda n: replace(n, mitral_partners=n.mitral_partners + 1), "from 0 to 109"),
        (lambda n: replace(n, cortical_partners=n.cortical_partners[1:]), "2 cells a granule"),
        (lambda n: n.with_recurrent_weights(np.eye(3)), "one row a cortical cell"),
        (lambda n: naive_network([Scene(np.ones(8))]), "there are 8 mitral cells"),
        (lambda n: Evolution(n, TRAINING).advance(-1), "whole number"),
    ],
)
def test_bad_input_is_refused(network, change, message):
    with pytest.raises(InputError, match=message):
        change(network)
