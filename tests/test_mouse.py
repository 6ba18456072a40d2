"""The mouse's cells, wiring and stimuli, against closed forms and each other."""

import numpy as np
import pandas as pd
import pytest
from shipped import generator, link, times_of, train

import olf_nest as olf
from olf_nest.circuits.mouse.whole import mouse_footprint

SMALL = {"radius_um": 110, "pyramidal_cells": 64, "granules_per_mitral": 3}


@pytest.fixture(scope="module")
def mouse():
    return olf.mouse(**SMALL)


def traced(circuit, stimulus, population, variable, duration_ms, cells=None, interval_ms=5):
    """By time and cell."""
    record = olf.Trace(population, variable, cells, interval_ms)
    traces = olf.simulate(circuit, stimulus, duration_ms=duration_ms, record=record).traces
    return traces.pivot(index="time_ms", columns="cell", values=variable)


def test_a_receptor_bundle_releases_as_a_poisson_process_at_its_formulas_rate():
    values = {"rest_hz": 10, "air_hz": 30, "odor_hz": 80, "half_activation": 0.5, "sniff_hz": 0}
    values |= {"airflow": 0.5, "inhaled": 0.25, "tau_response": 1, "tau_inh": 1e12}
    values |= {"tau_local": 1e12}
    cells = [olf.Population(name, "mouse_receptor", 2000, values) for name in ("free", "held")]
    inhibition = [
        olf.Projection("one", "held", olf.RandomWiring(1, weight, 1), port, name=port)
        for port, weight in (("inhibition", 1.0), ("local_inhibition", 1.5))
    ]
    circuit = olf.Circuit([*cells, generator("one", [0.5])], inhibition, step_ms=0.5)
    spikes = olf.simulate(circuit, duration_ms=1010).spikes.query("time_ms > 10")
    for name, rate in (("free", 10 + 15 + 40), ("held", 65 / 2 / 2.5)):
        counts = np.bincount(spikes.cell[spikes.population == name], minlength=2000)
        assert counts.mean() == pytest.approx(rate, rel=0.02)
        assert counts.var() == pytest.approx(rate, rel=0.1)


def test_a_wandering_gain_is_log_normal_and_keeps_the_mean():
    values = {"rest_hz": 50, "air_hz": 0, "wander": 0.7}
    circuit = olf.Circuit([olf.Population("r", "mouse_receptor", 4000, values)], step_ms=0.5)
    rates = traced(circuit, None, "r", "rate_hz", 800, interval_ms=400)
    assert rates.to_numpy().mean() == pytest.approx(50, rel=0.03)
    assert np.log(rates.iloc[-1]).std() == pytest.approx(0.7, rel=0.04)
    assert np.corrcoef(np.log(rates))[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


@pytest.mark.parametrize("step_ms", [0.5, 0.1])
@pytest.mark.parametrize(("noise", "tau_ms"), [("fast_noise", 10), ("slow_noise", 400)])
def test_a_noise_current_has_its_sd_and_time_constant_at_any_step(noise, tau_ms, step_ms):
    cells = olf.Population("c", "mouse_lif", 3000, {noise: 3}, solver="exact")
    circuit = olf.Circuit([cells], step_ms=step_ms)
    current = traced(circuit, None, "c", "I_noise", 2 * tau_ms, interval_ms=tau_ms)
    assert current.std(axis=1).tolist() == pytest.approx([3, 3], rel=0.04)
    assert np.corrcoef(current)[0, 1] == pytest.approx(np.exp(-1), abs=0.05)


def test_common_noise_is_the_same_in_a_population_from_the_first_step():
    cells = olf.Population("c", "mouse_lif", 40, {"common_noise": 2}, solver="exact")
    record = olf.Trace("c", "I_noise", interval_ms=1)
    traces = olf.simulate(olf.Circuit([cells]), duration_ms=1, trials=150, record=record).traces
    by_trial = traces.groupby("trial").I_noise
    assert by_trial.nunique().eq(1).all()
    assert by_trial.first().std() == pytest.approx(2, rel=0.2)


def test_without_noise_the_cell_is_sterns():
    cells = [
        olf.Population(model, model, 1, solver="exact") for model in ("mouse_lif", "stern_lif")
    ]
    inputs = {"excitation": train(60, 1), "inhibition": train(20, 2)}
    links = [link(port, own.name, 10, port=port) for own in cells for port in inputs]
    circuit = olf.Circuit([*cells, *(generator(*own) for own in inputs.items())], links)
    result = olf.simulate(circuit, duration_ms=300)
    assert len(times_of(result, "stern_lif")) > 10
    np.testing.assert_array_equal(times_of(result, "mouse_lif"), times_of(result, "stern_lif"))


def summed_input(circuit, name):
    """The mean over the targets, times the conductance that a weight of 1 stands for."""
    projection, table = circuit.projection(name), circuit.synapses(name)
    target = circuit.population(projection.target)
    total = np.bincount(table.target, table.weight, target.size)
    if projection.release or projection.port == "ampa":
        total = total * target.parameters["g_AMPA" if target.name == "granule" else "g_GABA"]
    return total.mean()


def test_summed_weights_hold_at_any_size(mouse):
    large = olf.mouse(radius_um=220, pyramidal_cells=1200, granules_per_mitral=12, seed=2)
    for name in mouse.projections:
        assert summed_input(large, name) == pytest.approx(summed_input(mouse, name), rel=0.06), name
    settings = olf.MouseSettings()
    for name in ("mitral_to_granule", "pyramidal_to_granule", "receptor_to_mitral"):
        assert summed_input(large, name) == pytest.approx(getattr(settings, f"{name}_ns"), rel=0.01)
    estimate = mouse_footprint(settings.changed(radius_um=220, pyramidal_cells=1200))
    actual = olf.mouse(radius_um=220, pyramidal_cells=1200)
    assert estimate.synapses == pytest.approx(actual.synapse_count(), rel=0.15)
    assert sum(estimate.cells.values()) == pytest.approx(sum(actual.sizes.values()), rel=0.1)


def test_the_wiring_follows_the_glomeruli(mouse):
    homes = {"mitral": mouse.anatomy.mitral.glomerulus.to_numpy()}
    homes["tufted"] = np.arange(mouse.sizes["tufted"]) // 2
    for name, home in homes.items():
        table = mouse.synapses(f"receptor_to_{name}")
        np.testing.assert_array_equal(table.source // 5, home[table.target])
        assert set(home) == set(range(len(mouse.anatomy.glomeruli)))
        afferents = mouse.synapses(f"{name}_to_pyramidal")
        sisters = afferents.groupby(["target", home[afferents.source]]).weight
        sizes = sisters.size()
        assert (sizes == np.bincount(home)[sizes.index.get_level_values(1)]).all()
        assert sisters.nunique().eq(1).all()
    up = mouse.synapses("receptor_to_periglomerular")
    down = mouse.synapses("periglomerular_to_receptor")
    assert len(up) == len(down) == mouse.sizes["receptor"]
    assert (up.source // 5 == up.target).all() and (down.target // 5 == down.source).all()
    forth, back = (mouse.synapses(name) for name in ("tufted_to_granule", "granule_to_tufted"))
    assert {*zip(forth.source, forth.target, strict=True)} == {
        *zip(back.target, back.source, strict=True)
    }


def test_synthetic_odors_overlap_as_chaes_glomeruli_do():
    mouse = olf.mouse(granules_per_mitral=2)
    odors = [olf.odor(mouse, seed=seed).parts[0].puffs[0].pattern for seed in range(200)]
    between = np.corrcoef([own.activation for own in odors])[np.triu_indices(200, 1)]
    assert between.mean() == pytest.approx(0.14, abs=0.02)
    driven = odors[0].activation > 0
    assert np.corrcoef(odors[0].activation[driven], odors[0].latency_ms[driven])[0, 1] < -0.99


def test_breathing_at_the_usual_rate_gives_the_receptors_own_rhythm(mouse):
    own, given = (
        traced(mouse, stimulus, "receptor", "response_hz", 1000).loc[400:]
        for stimulus in (None, olf.breathing(rate_hz=3.5))
    )
    assert (own.max() > 3 * own.min()).all()
    assert (abs(own - given).max() < 0.03 * own.max()).all()


def test_odors_arrive_with_inhalations_after_their_latency_and_add(mouse):
    count = len(mouse.anatomy.glomeruli)
    late = olf.OdorPattern("late", np.eye(count)[1] + 0.5 * np.eye(count)[2], 50)
    early = olf.OdorPattern("early", 0.25 * np.eye(count)[2])
    stimulus = olf.odor(mouse, late, onset_ms=250) + olf.odor(mouse, early, offset_ms=600)
    stimulus += olf.breathing(inhalations_ms=[50, 300, 650], inhalation_ms=100)
    quiet = mouse.with_parameters("receptor", air_hz=0, tau_response=0.01, half_activation=1e9)
    response = traced(quiet, stimulus, "receptor", "response_hz", 900, [0, 5, 10], 10)
    response /= mouse.population("receptor").parameters["odor_hz"][[0, 5, 10]]

    def breath(start):
        phases = np.clip((response.index.to_numpy()[:, None] - [10, 0] - start) / 100, 0, 1)
        return -np.diff(np.cos(np.pi * phases))[:, 0] * 10 / np.pi

    second = breath(350) + breath(700)
    expected = [0 * second, second, 0.5 * second + 0.25 * (breath(50) + breath(300))]
    np.testing.assert_allclose(response.T, expected, atol=0.003)


def test_an_odor_begins_with_an_inhalation_among_breaths_that_vary(mouse):
    events = olf.simulate(mouse, olf.odor(mouse, onset_ms=700), duration_ms=1400, trials=3).events
    starts = events[events.kind == "inhalation"].groupby("trial").time_ms
    assert all(700 in own.tolist() and own.min() >= 0 for _, own in starts)
    assert starts.first().nunique() == 3
    assert starts.diff().mean() == pytest.approx(1000 / 3.5, rel=0.1)
    assert events[events.kind == "odor"].time_ms.tolist() == [700] * 3
    faster = mouse.with_parameters("receptor", sniff_hz=8)
    for circuit, rate_hz in ((faster, None), (mouse, 8)):
        events = olf.simulate(circuit, olf.odor(circuit, sniff_hz=rate_hz), duration_ms=1000).events
        assert events.query("kind == 'inhalation'").time_ms.diff().mean() == pytest.approx(
            125, rel=0.1
        )


def test_spikes_are_the_same_on_threads_after_saving_and_in_two_parts(mouse, tmp_path):
    def stimulus(circuit):
        return olf.odor(circuit, onset_ms=150, concentration=2) + olf.block(
            circuit, "GABA", gain=0.8
        )

    whole = olf.simulate(mouse, stimulus(mouse), duration_ms=400).spikes
    assert set(whole.population) == set(mouse.populations)
    loaded = olf.load_circuit(mouse.save(tmp_path / "mouse"))
    network = olf.instantiate(loaded, threads=2)
    first = network.simulate(stimulus(loaded), duration_ms=205).spikes
    second = network.simulate(stimulus(loaded), duration_ms=195, start=network.state()).spikes
    order = ["time_ms", "population", "cell"]
    parts, whole = (
        t.sort_values(order, ignore_index=True) for t in (pd.concat([first, second]), whole)
    )
    pd.testing.assert_frame_equal(parts, whole)


def test_the_glomerular_circuit_and_not_the_receptors_keeps_the_sum_in_check():
    mouse = olf.mouse(**SMALL | {"radius_um": 160})
    local, lateral = (
        olf.block(mouse, f"{n}_to_receptor") for n in ("periglomerular", "short_axon")
    )

    def growth(*blocks):
        """Of all release in odor, from the lowest concentration to the highest."""
        odors = [olf.odor(mouse, concentration=c, onset_ms=200) for c in (0.1, 3)]
        stimuli = [sum(blocks, one).named(one.name) for one in odors]
        spikes = olf.simulate(mouse, stimuli, duration_ms=1200, trials=2).spikes
        low, high = (
            spikes.query("population == 'receptor' and time_ms > 200").groupby("stimulus").size()
        )
        return high / low

    assert growth() < 1.6 < growth(lateral) < 3 < growth(local, lateral)


def test_manipulations_and_depression_act_on_the_mouse(mouse):
    odor = olf.odor(mouse, concentration=3)
    changes = {
        "intact": olf.Stimulus(),
        "dark": olf.silence(mouse, "pyramidal"),
        "lit": olf.excite(mouse, "tufted", strength=0.1),
    }
    stimuli = [(odor + change).named(name) for name, change in changes.items()]
    spikes = olf.simulate(mouse, stimuli, duration_ms=600, paired=True).spikes
    counts = spikes.groupby(["stimulus", "population"], observed=False).size()
    assert counts["dark", "pyramidal"] == 0 < counts["intact", "pyramidal"]
    assert counts["lit", "tufted"] > 2 * counts["intact", "tufted"]
    depressing = olf.simulate(
        olf.mouse(**SMALL, depression=True), stimuli[0], duration_ms=600, paired=True
    )
    assert (depressing.spikes.population == "mitral").sum() > 1.1 * counts["intact", "mitral"]


def test_what_the_mouse_cannot_take_is_refused(mouse):
    bulb = olf.bulb(radius_um=110, granules_per_mitral=1)
    other = olf.mouse(**SMALL | {"glomerulus_parts": 2})
    for circuit, stimulus, words in (
        (bulb, olf.odor(mouse), "made for a mouse"),
        (other, olf.odor(mouse), "made for a mouse with 24"),
        (mouse, olf.odor(bulb), "Make it from the mouse"),
        (mouse, olf.odor(bulb) + olf.breathing(rate_hz=3), "Make it from the mouse"),
        (mouse, olf.odor(mouse) + olf.Stimulus("x", {"receptor": {"inhaled": 1}}), "would replace"),
    ):
        with pytest.raises(olf.InputError, match=words):
            olf.simulate(circuit, stimulus, duration_ms=10)
    for call, words in (
        (lambda: olf.odor(mouse, drive="current"), "Leave drive and background_seed out"),
        (lambda: olf.odor(mouse, background_seed=2), "Leave drive and background_seed out"),
        (lambda: olf.odor(mouse) + olf.odor(mouse, sniff_hz=8), "same sniff_hz"),
        (lambda: olf.mouse(step_ms=0.3), "must divide the delay"),
        (lambda: olf.mouse(pyramidal_cells=10**8), "GB of memory"),
    ):
        with pytest.raises(olf.InputError, match=words):
            call()
