"""Stern 2018's cells, wiring, odors and experiment, against closed forms and other simulators."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from shipped import generator, link, times_of, trace_of, train

import olf_nest as olf
from olf_nest.analysis.spikes import binned_counts, select
from olf_nest.circuits.piriform import FEEDBACK, PYRAMIDAL
from olf_nest.circuits.stern import (
    SternSettings,
    grid_positions,
    stern_afferents,
    stern_circuit,
    stern_cortex,
)
from olf_nest.resources import resource
from olf_nest.running.catalogue import find_experiment, make_request
from olf_nest.seeds import derive_seed
from olf_nest.stimuli.stern import SternOdor, stern_input, stern_odors
from olf_nest.studies.stern2018.measures import response, same_and_other
from olf_nest.studies.stern2018.readout import perceptron

SMALL = {"pyramidal_cells": 1024, "step_ms": 0.5, "delay_ms": 0.5}
CELL = olf.Population("cell", "stern_lif", 1, solver="exact")


def voltage_after_one_spike(weight, port):
    circuit = olf.Circuit([CELL, generator("in", [1.0])], [link("in", "cell", weight, port=port)])
    return trace_of(olf.simulate(circuit, duration_ms=60, record=olf.Trace("cell", "V_m")), "cell")


@pytest.mark.parametrize(("port", "tau", "sign"), [("excitation", 20, 1), ("inhibition", 10, -1)])
def test_a_potential_peaks_as_the_papers_formula_says(port, tau, sign):
    rise, ratio = 15 * tau / (15 - tau), tau / 15
    peak = 10 * rise * (ratio ** (rise / 15) - ratio ** (rise / tau)) / 15
    assert (sign * (voltage_after_one_spike(10, port) + 65)).max() == pytest.approx(peak, rel=2e-3)


def test_the_voltage_stops_at_its_floor():
    assert voltage_after_one_spike(200, "inhibition").min() == -75


def test_the_cell_fires_as_iaf_psc_exp():
    """With C_m = tau_m, the resistance is 1 and a pA is a mV."""
    twin = {"C_m": 15, "tau_m": 15, "E_L": -65, "V_m": -65, "V_reset": -65, "V_th": -50}
    twin |= {"t_ref": 1, "tau_syn_ex": 20, "tau_syn_in": 10}
    inputs = [generator("e", train(60, 1)), generator("i", train(20, 2))]
    links = [link("e", "cell", 10, port="excitation"), link("i", "cell", 10, port="inhibition")]
    links += [link("e", "twin", 10), link("i", "twin", -10)]
    circuit = olf.Circuit([CELL, olf.Population("twin", "iaf_psc_exp", 1, twin), *inputs], links)
    result = olf.simulate(circuit, duration_ms=300)
    assert len(times_of(result, "twin")) > 10
    np.testing.assert_allclose(times_of(result, "cell"), times_of(result, "twin"))


def test_light_silences_the_cell():
    circuit = olf.Circuit([CELL]).with_parameters("cell", I_e=30)
    light = olf.silence(circuit, "cell", from_ms=50)
    times = times_of(olf.simulate(circuit, light, duration_ms=100), "cell")
    assert times[0] == pytest.approx(15 * np.log(2), abs=0.1)
    assert 35 < times[-1] <= 50


def test_mitral_cells_are_poisson_at_the_stated_rate_in_every_trial_and_on_any_threads():
    cells = 2000
    circuit = olf.Circuit([olf.Population("m", "stern_mitral", cells, {"onset": 50})], step_ms=0.5)
    one, two = (olf.simulate(circuit, duration_ms=200, trials=2, threads=n).spikes for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    edges = np.arange(0, 201, 25)
    integral = (2 * edges + 98 * 50 * (1 - np.exp(-np.maximum(edges - 50, 0) / 50))) / 1000
    expected = cells * np.diff(integral)
    counts = [binned_counts(select(one, trial=trial), cells, edges) for trial in (0, 1)]
    for own in counts:
        assert (abs(own.sum(axis=1) - expected) < 4 * np.sqrt(expected)).all()
        assert own.sum(axis=0).var() == pytest.approx(integral[-1], rel=0.15)
    assert abs(np.corrcoef([own.sum(axis=0) for own in counts])[0, 1]) < 0.1


def test_the_network_fires_as_a_plain_loop_on_the_same_mitral_spikes():
    circuit, step = stern_circuit(**SMALL), SMALL["step_ms"]
    result = olf.simulate(circuit, stern_input(stern_odors(1)[0], 0.3), duration_ms=160)
    first = dict(zip(circuit.sizes, np.cumsum([0, *circuit.sizes.values()]), strict=False))
    cortex, total = first["mitral"], sum(circuit.sizes.values())
    weights = {20: csr_array((cortex, total)), 10: csr_array((cortex, total))}
    for name, projection in circuit.projections.items():
        own, inhibits = circuit.synapses(name), "inhibitory" in projection.source
        pairs = own.target + first[projection.target], own.source + first[projection.source]
        weight = own.weight * (-1 if inhibits else 1)
        weights[10 if inhibits else 20] += csr_array((weight, pairs), (cortex, total))
    spikes = result.spikes
    fired = np.zeros((round(160 / step) + 1, total), dtype=bool)
    cells = spikes.cell + spikes.population.astype(str).map(first)
    fired[np.rint(spikes.time_ms / step).astype(int), cells] = True
    found, rest = fired[:, :cortex].copy(), np.full(cortex, -65.0)
    fired[:, :cortex] = False
    rest[:1024] = circuit.population("pyramidal").parameters["V_rest"]
    v, held, currents = rest.copy(), np.zeros(cortex), {tau: np.zeros(cortex) for tau in weights}
    for now in range(1, len(fired)):
        v = rest + (v - rest) * np.exp(-step / 15)
        for tau, current in currents.items():
            v += current * tau / (tau - 15) * (np.exp(-step / tau) - np.exp(-step / 15))
            current[:] = current * np.exp(-step / tau) + weights[tau] @ fired[now - 1]
        v, held = np.where(held > 0, -65, np.maximum(v, -75)), held - step
        fired[now, :cortex] = crossed = v >= -50
        v[crossed], held[crossed] = -65, 1
    assert found[:, :1024].sum() > 100
    np.testing.assert_array_equal(found, fired[:, :cortex])


def test_the_wiring_has_the_papers_numbers():
    cortex = stern_cortex()
    assert list(cortex.sizes.values()) == [10_000, 1225, 1225]
    assert cortex.synapse_count("pyramidal_to_pyramidal") == 1000 * 10_000
    assert cortex.synapse_count() == pytest.approx(SternSettings().footprint().synapses, rel=1e-3)
    local = cortex.synapses("feedback_inhibitory_to_pyramidal")
    assert len(local) / 10_000 == pytest.approx(12, rel=0.02)
    apart = abs(grid_positions(1225)[local.source] - grid_positions(10_000)[local.target])
    assert np.hypot(*np.minimum(apart, 1 - apart).T).max() < 2 / 35
    mutual = cortex.synapses("feedback_inhibitory_to_feedback_inhibitory")
    assert (mutual.groupby("target").size() == 8).all()
    assert set(mutual.source[mutual.target == 36]) == {0, 1, 2, 35, 37, 70, 71, 72}


def test_the_cortex_takes_another_bulb():
    bulb = olf.Population("tufted", "stern_mitral", 200)
    circuit = stern_cortex(**SMALL).with_parts(bulb, *stern_afferents(bulb, **SMALL))
    assert len(circuit.synapses("tufted_to_pyramidal")) / 1024 == pytest.approx(50, rel=0.02)
    with pytest.raises(olf.InputError, match="only 200 cells"):
        stern_afferents(bulb, mitral_inputs=201)
    with pytest.raises(olf.InputError, match="whole steps"):
        stern_cortex(delay_ms=0.25)


def test_concentration_compresses_one_order_of_glomeruli():
    odor = SternOdor("ramp", (np.arange(900) + 0.5) * 200 / 900)
    assert [np.isfinite(odor.latencies_ms(f)).sum() for f in (0, 0.03, 0.3)] == [0, 27, 270]
    onsets = stern_input(odor, 0.1).parameters["mitral"]["onset"].reshape(900, 25)
    np.testing.assert_allclose(onsets[4], 100 + 10)
    assert (onsets[90:] < 0).all()
    with pytest.raises(olf.InputError, match="from 0 to 1"):
        stern_input(odor, 10)
    with pytest.raises(olf.InputError, match="900 latencies"):
        SternOdor("short", [1, 2])
    with pytest.raises(olf.InputError, match="no mixtures"):
        stern_input(odor) + stern_input(odor, 0.3)


def test_the_measures_on_cases_worked_by_hand():
    course = pd.DataFrame({"time_ms": [-5, 10, 30, 50], "rate_hz": [9, 1, 4, 2]})
    found = response(np.array([[0, 2, 0, 0], [1, 1, 0, 0]]), course, np.array([5, 40, np.inf]))
    assert list(found.values()) == [37.5, 2, 4, 30, 1, 2]
    patterns = np.array([[1, 0, 0], [2, 0, 0], [0, 1, 0], [0, 3, 0]])
    assert same_and_other(patterns, np.array([0, 0, 1, 1])) == pytest.approx((1, -0.5))
    taught = perceptron(np.array([[1, 1, 0], [0, 1, 1], [2, 0, 0]]), np.array([True, False, True]))
    assert list(taught) == [1, 0, -1]


def test_the_experiment_measures_every_claim_and_its_controls_act(tmp_path):
    settings = {"cortex": SMALL | {"delay_ms": 1}, "readout.training_trials": 2}
    settings |= {"readout.test_trials": 1}
    summary = olf.run("stern2018.concentration", settings, out=tmp_path / "out", threads=1).summary
    claims = find_experiment("stern2018.concentration").claims
    assert {key for claim in claims for key in claim.keys + claim.null_keys} <= summary.keys()
    assert summary["cells_growth"] < 2
    assert summary["no_recurrence_active_percent"] > 2 * summary["active_percent"]
    assert summary["no_ffi_active_percent"] > summary["active_percent"]
    assert (tmp_path / "out" / "report.html").is_file()


def test_the_variants_model_differs_only_in_the_baseline():
    variant = make_request(resource("experiments") / "stern2018" / "variant" / "quiet-bulb.toml")
    stated = make_request("stern2018.concentration", scale="paper").settings
    assert variant.settings.cortex == stated.cortex
    assert variant.settings.bulb != stated.bulb == variant.settings.bulb.changed(baseline_factor=1)


def test_the_scan_of_rest_counts_what_a_direct_run_gives(tmp_path):
    settings = {"cortex": SMALL, "factors": [1, 0], "trials": 1}
    summary = olf.run("stern2018.rest", settings, out=tmp_path / "out", threads=1).summary
    seed = derive_seed(1, "rest")
    circuit = stern_circuit(seed=seed, **SMALL)
    spikes = olf.simulate(circuit, duration_ms=300, seed=seed).spikes.query("time_ms > 100")
    pyramidal, feedback = (select(spikes, population=name) for name in (PYRAMIDAL, FEEDBACK))
    assert summary["active_percent_at_1"] == pytest.approx(pyramidal.cell.nunique() / 10.24)
    assert summary["feedback_hz_at_1"] == pytest.approx(5 * len(feedback) / circuit.sizes[FEEDBACK])
    assert summary["active_percent_at_1"] > summary["active_percent_at_0"] == 0
