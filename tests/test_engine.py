"""Delivery, trials, threads, and our cells among NEST's own devices and neurons."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import olf_nest as olf
from olf_nest.analysis.spikes import select


@pytest.fixture(scope="module")
def small_loop():
    bulb = olf.bulb(radius_um=130, seed=3)
    return olf.loop(bulb, olf.piriform(pyramidal_cells=300), pyramidal_weight_mv_per_ms=3)


@settings(max_examples=12)
@example(seed=1, targets=6000, least=1)  # with slices of one step, input takes another way
@given(seed=st.integers(0, 1000), targets=st.sampled_from([3, 50, 6000]), least=st.integers(1, 20))
def test_each_spike_arrives_with_its_weight_after_its_delay(seed, targets, least):
    rng = np.random.default_rng(seed)
    count, watched = 4000, np.arange(0, targets, max(1, targets // 20))
    wiring = olf.TableWiring(
        rng.integers(0, 3, count),
        rng.choice(watched, count),
        rng.normal(0, 0.01, count),
        delay_ms=0.1 * rng.integers(least, least + 40, count),
    )
    cells = [
        olf.Population("sources", "chen_izhikevich", 3, {"I_e": rng.uniform(10, 60, 3)}),
        olf.Population("targets", "chen_izhikevich", targets),
    ]
    circuit = olf.Circuit(
        cells, [olf.Projection("sources", "targets", wiring, "inhibition", gain=2)]
    )
    # A change in mid-slice makes NEST stop and go on with input waiting.
    pause = olf.Stimulus(changes={10.3: {"targets": {"I_e": 0}}})
    record = olf.Trace("targets", "I_inh", watched)
    result = olf.simulate(circuit, pause, duration_ms=40, trials=2, record=record)

    arrivals = select(result.spikes, population="sources", trial=1).merge(
        circuit.synapses("sources_to_targets"), left_on="cell", right_on="source"
    )
    assert len(arrivals) > count
    expected = np.zeros((500, targets))
    steps = np.rint((arrivals.time_ms + arrivals.delay_ms) / 0.1).astype(int) - 1
    np.add.at(expected, (steps, arrivals.target), 2 * arrivals.weight)
    for step in range(1, 400):
        expected[step] += 0.99 * expected[step - 1]
    found = select(result.traces, trial=1).pivot(index="time_ms", columns="cell", values="I_inh")
    np.testing.assert_allclose(found, expected[:400, watched], atol=1e-6)


@pytest.mark.parametrize("depression", [False, True])
def test_one_seed_gives_the_same_spikes_on_any_number_of_threads(depression):
    bulb = olf.bulb(radius_um=170, seed=3, depression=depression)
    loop = olf.loop(bulb, olf.piriform(pyramidal_cells=300), pyramidal_weight_mv_per_ms=3)
    odor = olf.odor(bulb, 5, seed=2)
    one, two = (olf.simulate(loop, odor, duration_ms=150, threads=n, seed=5) for n in (1, 2))
    assert one.spikes.population.value_counts()[["mitral", "granule", "pyramidal"]].min() > 50
    pd.testing.assert_frame_equal(one.spikes, two.spikes)
    pd.testing.assert_frame_equal(one.lfp, two.lfp, check_exact=True)


def test_slices_of_one_step_give_the_same_spikes_and_lfp(small_loop):
    idle = olf.TableWiring([0], [1], weight=0, delay_ms=0.1)
    stepwise = small_loop.with_parts(olf.Projection("pyramidal", "pyramidal", idle, name="idle"))
    smell = olf.odor(small_loop, glomeruli=3)
    usual, found = (
        olf.simulate(circuit, smell, duration_ms=80, trials=2) for circuit in (small_loop, stepwise)
    )
    assert usual.spikes.population.nunique() >= 3 and usual.lfp.lfp_uv.std() > 0
    pd.testing.assert_frame_equal(found.spikes, usual.spikes)
    pd.testing.assert_frame_equal(found.lfp, usual.lfp, check_exact=True)


def test_a_trial_does_not_depend_on_those_before_it(small_loop):
    odor = olf.odor(small_loop, 3, seed=2)
    other = olf.feedback(0) + olf.Stimulus(
        "other", {"granule": {"I_e": 80, "k": 0.1, "V_m": -50}}, {7.7: {"mitral": {"g_GABA": 0}}}
    )
    network = olf.instantiate(small_loop)
    network.simulate(other, duration_ms=33.3)
    later = network.simulate(odor, duration_ms=100, trials=3).spikes
    alone = olf.simulate(small_loop, odor, duration_ms=100, trials=[2]).spikes
    pd.testing.assert_frame_equal(select(later, trial=2).reset_index(drop=True), alone)
    assert select(later, trial=0).cell.tolist() != alone.cell.tolist()


def test_noise_follows_seed_and_name_unless_paired(small_loop):
    network, odor = olf.instantiate(small_loop), olf.odor(small_loop, 3)

    def times(name, **options):
        return network.simulate(odor.named(name), duration_ms=60, **options).spikes.time_ms.tolist()

    assert times("a") == times("a") != times("b")
    assert times("a", seed=2) != times("a")
    assert times("a", paired=True) == times("b", paired=True)


def test_zero_gain_equals_no_feedback_projection(small_loop):
    odor = olf.odor(small_loop, 4)
    stimuli = [odor.named("on"), (odor + olf.feedback(0)).named("off")]
    both = olf.simulate(small_loop, stimuli, duration_ms=150, paired=True).spikes
    cut = olf.simulate(
        small_loop.without("pyramidal_to_granule"), odor, duration_ms=150, paired=True
    )
    assert select(both, stimulus="off").cell.tolist() == cut.spikes.cell.tolist()
    assert select(both, stimulus="on").cell.tolist() != cut.spikes.cell.tolist()


def test_stock_recorder_and_stock_neurons_see_true_spikes_only(small_loop, nest):
    network = olf.instantiate(small_loop)
    for name in ("mitral", "granule"):
        cells = network.nodes[name][:50]
        parrots = nest.Create("parrot_neuron", 50)
        nest.Connect(cells, parrots, "one_to_one")
        nest.Connect(cells, nest.Create("spike_recorder"))
        nest.Connect(parrots, nest.Create("spike_recorder"))
    spikes = network.simulate(olf.odor(small_loop, 8), duration_ms=100).spikes
    recorders = iter(nest.GetNodes({"model": "spike_recorder"}))
    for name in ("mitral", "granule"):
        own = select(spikes[spikes.cell < 50], population=name).time_ms.to_numpy()
        assert len(own) > 20
        np.testing.assert_allclose(np.sort(next(recorders).events["times"]), own)
        np.testing.assert_allclose(np.sort(next(recorders).events["times"]), own[own <= 99] + 1)


def test_cortical_cell_equals_nests_own_izhikevich_under_stock_devices(nest):
    olf.install_models()
    ours = nest.Create("chen_izhikevich", params={"t_ref": 0.0})
    theirs = nest.Create("izhikevich", params={"V_min": -80.0})
    current = nest.Create("dc_generator", params={"amplitude": 12.0, "start": 20.0, "stop": 150.0})
    meters = nest.Create("multimeter", 2, {"record_from": ["V_m"], "interval": 0.1})
    nest.Connect(current, ours + theirs)
    nest.Connect(meters, ours + theirs, "one_to_one")
    nest.Simulate(77.7)
    nest.Simulate(122.3)
    assert meters[1].events["V_m"].max() > 0
    np.testing.assert_allclose(meters[0].events["V_m"], meters[1].events["V_m"], atol=1e-6)


def test_pynest_gets_sets_copies_and_lists_connections(nest):
    nest.local_num_threads = 2
    olf.install_models()
    nest.CopyModel("kersen_granule", "eager", {"I_e": 90.0})
    nest.CopyModel("olf_synapse", "dendrodendritic", {"release": True})
    eager, plain = nest.Create("eager", 3), nest.Create("kersen_granule", 2)
    mitral = nest.Create("kersen_mitral", 20, {"I_e": nest.random.uniform(1, 2)})
    assert (eager.I_e, plain.I_e) == ((90, 90, 90), (0, 0))
    assert len(set(mitral.I_e)) == 20
    nest.Connect(eager, mitral, syn_spec={"synapse_model": "dendrodendritic", "weight": 0.5})
    nest.Simulate(200.0)
    links = nest.GetConnections(source=eager[1])
    assert sorted(links.target) == mitral.tolist() and set(links.weight) == {0.5}
    assert min(mitral.GABA) > 0
    assert pytest.approx(0.13 * mitral[3].GABA * (-70 - mitral[3].V_m)) == mitral[3].I_GABA
    with pytest.raises(nest.NESTError, match="cannot be set"):
        mitral.sensory_synapses = 5
    with pytest.raises(nest.NESTError, match="static_synapse"):
        nest.Connect(mitral, nest.Create("iaf_psc_alpha"), syn_spec="olf_synapse")
    with pytest.raises(olf.InputError, match="ResetKernel"):
        olf.install_models()


def test_cells_in_a_plain_script_follow_nests_seed(nest):
    def voltages(seed):
        nest.ResetKernel()
        nest.rng_seed = seed
        olf.install_models()
        cells = nest.Create("chen_izhikevich", 3, {"noise": 1.0})
        nest.Simulate(20.0)
        return cells.V_m

    assert voltages(1) == voltages(1) != voltages(2)
    assert len(set(voltages(1))) == 3


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("kersen_mitral", {"GABA": 1e6}, "diverged"),
        ("kersen_granule", {"a": 50, "I_e": 10}, "diverged before 50 ms: cells cell 0"),
        ("kersen_mitral", {"I_e": 1e7}, "diverged before 50 ms: cells cells fire in 100%"),
    ],
)
def test_a_diverging_simulation_stops_and_says_so(model, parameters, message):
    circuit = olf.Circuit([olf.Population("cells", model, 2)])
    network = olf.instantiate(circuit)
    with pytest.raises(olf.SimulationError, match=message):
        network.simulate(olf.Stimulus("wild", {"cells": parameters}), duration_ms=200)
    assert network.simulate(duration_ms=50).spikes.empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.with_parameters("mitral", g_GABBA=1), "Did you mean 'g_GABA'"),
        (lambda c: c.with_parameters("mitral", tau_GABA=-1), "mitral cell 0 .* tau_GABA > 0"),
        (lambda c: c.with_parameters("mitral", I_e=np.nan), "NaN"),
        (lambda c: c.with_parameters("mitral", I_e=[1, 2]), "2 values for"),
        (lambda c: c.with_parameters("mitrall", I_e=1), "Did you mean 'mitral'"),
        (lambda c: c.with_projection("mitral_to_pyramidal", port="exitation"), "'excitation'"),
        (lambda c: c.with_projection("mitral_to_pyramidal", release=True), "no port for"),
        (lambda c: c.with_projection("mitral_to_pyramidal", delay_ms=0.25), "whole steps"),
        (lambda c: c.with_parts(olf.Population("x", "kersen_mitrel", 1)), "'kersen_mitral'"),
        (lambda c: c.with_parts(olf.Population("x", "kersen_mitral", 10**10)), "GB of memory"),
    ],
)
def test_a_faulty_circuit_is_refused_with_its_cause(small_loop, change, message):
    with pytest.raises(olf.InputError, match=message):
        olf.simulate(change(small_loop), duration_ms=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration_ms": -5}, "duration_ms"),
        ({"duration_ms": float("nan")}, "duration_ms"),
        ({"trials": 0}, "trials"),
        ({"threads": 0}, "threads"),
        ({"seed": -1}, "seed"),
        ({"record": olf.Trace("mitral", "Vm")}, "Did you mean 'V_m'"),
        ({"stimuli": [olf.Stimulus(), olf.Stimulus()]}, "same name"),
        ({"stimuli": olf.Stimulus(gains={"feedback": 0})}, "Unknown projection"),
    ],
)
def test_faulty_arguments_are_refused_with_their_cause(small_loop, arguments, message):
    with pytest.raises(olf.InputError, match=message):
        olf.simulate(small_loop, **{"duration_ms": 10} | arguments)


def test_a_circuit_is_read_only_and_can_be_copied(small_loop):
    with pytest.raises(TypeError):
        small_loop.populations["mitral"].parameters["k"] = 1
    with pytest.raises(ValueError, match="read-only"):
        small_loop.populations["mitral"].parameters["k"][0] = 1
    pair = small_loop, olf.odor(small_loop, 3)
    first, second = (olf.simulate(*both, duration_ms=50) for both in (pair, copy.deepcopy(pair)))
    pd.testing.assert_frame_equal(first.spikes, second.spikes)


def test_a_replaced_network_says_so(small_loop):
    first = olf.instantiate(small_loop.without("granule"))
    olf.instantiate(small_loop.without("granule"))
    with pytest.raises(olf.InputError, match="no longer holds"):
        first.simulate(duration_ms=10)


def test_an_empty_population_is_silent():
    bulb = olf.bulb(radius_um=80, granules_per_mitral=0)
    result = olf.simulate(bulb, olf.odor(bulb, 1), duration_ms=100)
    assert set(result.spikes.population) == {"mitral"}
