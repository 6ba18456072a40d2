"""Each cell against its f-I curve, and the depressing synapse against its equation."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import olf_nest as olf
from olf_nest.analysis.spikes import select, spike_counts
from olf_nest.circuits import bulb_cells

# Kersen 2022, Table 1, with the scripts' c and d; Chen 2022's Eq 1 is the same form with C = 1.
MITRAL = dict(C=191, k=2.5, a=0.02, b=12, c=-65, d=13, rest=-58, threshold=-49, peak=30)  # noqa: C408
GRANULE = dict(C=48, k=0.067, a=0.01, b=-0.133, c=-75, d=1.2, rest=-71, threshold=-39, peak=25)  # noqa: C408


def kersen_cell(C, k, a, b, c, d, rest, threshold, peak):
    def slope(v, u, current):
        return (k * (v - rest) * (v - threshold) - u + current) / C, a * (b * (v - rest) - u)

    return slope, (rest, 0.0), peak, c, d


def chen_cell():
    def slope(v, u, current):
        return 0.04 * v * v + 5 * v + 140 - u + current, 0.02 * (0.2 * v - u)

    return slope, (-65.0, -13.0), 30, -65, 8


def adaptive_spike_count(cell, current, duration_ms):
    slope, state, peak, reset, jump = cell

    def at_peak(_, y):
        return y[0] - peak

    at_peak.terminal = True
    time, spikes = 0.0, 0
    while True:
        span = (time, duration_ms)
        run = solve_ivp(lambda _, y: slope(*y, current), span, state, events=at_peak, rtol=1e-6)
        if run.status == 0:
            return spikes
        time, state, spikes = run.t[-1], (reset, run.y[1, -1] + jump), spikes + 1


def counts_at(model, currents, step_ms, duration_ms=1000, **parameters):
    cells = olf.Population(
        "cells", model, len(currents), {"I_e": currents, "noise": 0} | parameters
    )
    result = olf.simulate(olf.Circuit([cells], step_ms=step_ms), duration_ms=duration_ms)
    return spike_counts(result.spikes, len(currents), (0, duration_ms))


@pytest.mark.parametrize(
    ("model", "cell", "currents", "parameters"),
    [
        ("kersen_mitral", kersen_cell(**MITRAL), [0, 50, 200, 400, 700], {}),
        ("kersen_granule", kersen_cell(**GRANULE), [0, 10, 25, 45, 100], {}),
        ("chen_izhikevich", chen_cell(), [0, 2, 5, 10, 30], {"t_ref": 0}),
    ],
)
def test_f_i_curve_matches_an_adaptive_solver(model, cell, currents, parameters):
    expected = np.array([adaptive_spike_count(cell, current, 1000) for current in currents])
    assert expected[0] == 0 and expected[-1] > 20
    np.testing.assert_allclose(counts_at(model, currents, 0.1, **parameters), expected, 0.03, 1)


def test_granule_cell_starts_to_fire_at_its_analytic_rheobase():
    k, b, gap = GRANULE["k"], GRANULE["b"], GRANULE["threshold"] - GRANULE["rest"]
    rheobase = (b + k * gap) ** 2 / (4 * k)
    below, above = counts_at("kersen_granule", [0.98 * rheobase, 1.02 * rheobase], 0.1, 3000)
    assert below == 0 < above


def test_the_means_that_cells_are_drawn_around_are_the_models_defaults(nest):
    olf.install_models()
    for name in ("mitral", "granule"):
        means = getattr(bulb_cells, f"{name}_parameters")(np.arange(1), "authors", 0.0, 1)
        defaults = nest.GetDefaults(f"kersen_{name}")
        assert {key: defaults[key] for key in means} == pytest.approx(
            {k: v[0] for k, v in means.items()}
        )
        assert defaults["tolerance"] == olf.BulbSettings().tolerance


def test_sensory_events_are_poisson_at_the_sniffs_rate():
    values = {"odor_rate_hz": 3, "background_rate_hz": 0.25, "odor_onset": 500, "odor_offset": 1500}
    circuit = olf.Circuit([olf.Population("mitral", "kersen_mitral", 400, values)])
    record = olf.Trace("mitral", ["sensory_events", "in_use"], interval_ms=500)
    traces = olf.simulate(circuit, duration_ms=1500, record=record).traces
    before, after = (select(traces, time_ms=t).sensory_events.to_numpy() for t in (500, 1500))
    # Over whole sniffs, Eq 20 averages three quarters of its peak, at each of 100 synapses.
    for counts, mean in ((before, 0.25 * 75 * 0.5), (after - before, 3 * 75)):
        assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / 400))
        assert counts.var() == pytest.approx(mean, rel=0.25)
    reached = 100 * (1 - 0.99**after)  # distinct synapses, if each event picks one at random
    assert select(traces, time_ms=1500).in_use.mean() == pytest.approx(reached.mean(), abs=0.7)


@pytest.mark.parametrize("shared", [True, False])
def test_bulb_noise_is_normal_and_shared_only_if_asked(shared):
    circuit = olf.Circuit([olf.Population("granule", "kersen_granule", 40, shared_noise=shared)])
    traces = olf.simulate(circuit, duration_ms=300, record=olf.Trace("granule", "xi")).traces
    noise = traces.pivot(index="time_ms", columns="cell", values="xi").to_numpy()
    assert stats.kstest(noise[:, 0] if shared else noise.ravel(), "norm", (0, 0.25)).pvalue > 1e-3
    assert abs(np.corrcoef(noise[1:, 0], noise[:-1, 0])[0, 1]) < 0.08
    between = np.corrcoef(noise.T)[np.triu_indices(40, 1)]
    assert between.min() > 0.999 if shared else np.abs(between).max() < 0.1


@pytest.mark.parametrize("step_ms", [0.1, 1.0])
def test_cortical_noise_has_its_stationary_size_at_any_step(step_ms):
    circuit = olf.Circuit(
        [olf.Population("p", "chen_izhikevich", 200, {"noise": 0.9})], (), step_ms
    )
    traces = olf.simulate(
        circuit, duration_ms=300, record=olf.Trace("p", "I_noise", None, 10)
    ).traces
    assert traces.I_noise.std() == pytest.approx(0.9 / np.sqrt(1 - (2 / 3) ** 2), rel=0.04)


def efficacies(spike_times_ms, midpoint_hz=8.0):
    """Craft 2023, Eqs 11-12, solved adaptively between the spikes."""

    def slope(_, y):
        rate, w = y
        return -rate / 200, (1 / (1 + np.exp(rate - midpoint_hz)) - w) / 100

    state, time, found = [0.0, 1 / (1 + np.exp(-midpoint_hz))], 0.0, []
    for spike in spike_times_ms:
        rate, w = solve_ivp(slope, (time, spike), state, rtol=1e-8, atol=1e-10).y[:, -1]
        found.append(w)
        state, time = [rate + 1000 / 200, w], spike
    return np.array(found)


def test_depressing_synapse_follows_its_equation_between_stock_neurons(nest):
    olf.install_models()
    times = [50.0, 300.0, *np.arange(400.0, 700.0, 25.0), 1500.0, 2500.0]
    source, relay = (
        nest.Create("spike_generator", params={"spike_times": times}),
        nest.Create("parrot_neuron"),
    )
    target = nest.Create("iaf_psc_delta", params={"E_L": 0, "V_m": 0, "V_th": 1e9, "tau_m": 1e15})
    meter = nest.Create("multimeter", params={"record_from": ["V_m"], "interval": 0.1})
    nest.Connect(source, relay)
    nest.Connect(
        relay, target, syn_spec={"synapse_model": "craft_depressing_synapse", "weight": 2.0}
    )
    nest.Connect(meter, target)
    nest.Simulate(2600.0)
    jumps = np.diff(meter.events["V_m"])
    expected = efficacies(np.add(times, 1.0))
    assert expected.min() < 0.1 and expected[-1] > 0.99
    np.testing.assert_allclose(jumps[jumps > 1e-6], 2 * expected, atol=4e-3)


def test_depression_scales_each_spikes_release_and_restarts_with_the_trial():
    cells = [
        olf.Population("mitral", "kersen_mitral", 1, {"I_e": 300, "noise": 0}),
        olf.Population("static", "kersen_granule", 1),
        olf.Population("depressed", "kersen_granule", 1),
    ]
    one, model = olf.TableWiring([0], [0]), {"synapse": "craft_depressing_synapse"}
    links = [
        olf.Projection("mitral", "static", one, release=True),
        olf.Projection(
            "mitral",
            "depressed",
            one,
            release=True,
            **model,
            synapse_parameters={"midpoint_hz": 12},
        ),
    ]
    record = [olf.Trace(name, "AMPA") for name in ("static", "depressed")]
    result = olf.simulate(olf.Circuit(cells, links), duration_ms=400, trials=2, record=record)
    for trial in (0, 1):
        jumps = {}
        for name in ("static", "depressed"):
            ampa = select(result.traces, population=name, trial=trial).AMPA.to_numpy()
            step = ampa[1:] - ampa[:-1] * (1 - 0.1 / 5.5)
            jumps[name] = step[step > 1e-8]
        spikes = select(result.spikes, population="mitral", trial=trial).time_ms
        expected = efficacies(spikes[spikes < 399], midpoint_hz=12)
        assert expected[-1] < 0.2
        np.testing.assert_allclose(jumps["depressed"] / jumps["static"], expected, atol=2e-3)


def test_depression_can_be_switched_on_in_the_bulb():
    rates = []
    for depression in (False, True):
        bulb = olf.bulb(radius_um=120, depression=depression)
        rates.append(olf.simulate(bulb, olf.odor(bulb, 3), duration_ms=400).summary)
    assert rates[1]["granule_rate_hz"] < 0.6 * rates[0]["granule_rate_hz"]
    assert rates[1]["mitral_rate_hz"] > rates[0]["mitral_rate_hz"]
