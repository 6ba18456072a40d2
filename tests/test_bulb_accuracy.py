"""NEST's release events against the paper's per-synapse equations."""

import numpy as np
import pytest
from references import kersen
from references.kersen import matrix

import olf_nest as olf
from olf_nest.analysis.spikes import select


def fired(spikes, population, shape):
    own = select(spikes, population=population)
    result = np.zeros(shape, bool)
    result[np.rint(own.time_ms / kersen.DT).astype(int) - 1, own.cell] = True
    return result


def injected(odor):
    values = odor.parameters["mitral"]
    amplitude = values.get("I_odor", 0.0)
    return lambda step: amplitude * kersen.sniff(step * kersen.DT, values["sniff_phase"])


@pytest.mark.parametrize(("drive", "delay_ms"), [("current", 0.1), ("poisson", 1.0)])
def test_tolerance_zero_gives_the_per_synapse_traces_and_spikes(drive, delay_ms):
    bulb = olf.bulb(radius_um=110, granules_per_mitral=3, tolerance=0, delay_ms=delay_ms, seed=4)
    odor = olf.odor(bulb, glomeruli=4, seed=2, drive=drive)
    record = [
        olf.Trace("mitral", ["V_m", "xi", "hit", "sensory_events"]),
        olf.Trace("granule", ["V_m", "xi"]),
    ]
    result = olf.simulate(bulb, odor, duration_ms=250, record=record)

    assert (result.traces.sensory_events.max() > 0) == (drive == "poisson")
    drawn = kersen.random_input(result.traces)
    expected = kersen.simulate(bulb, 2500, injected(odor), delay=round(delay_ms / 0.1), **drawn)

    for population, voltages in (("mitral", expected.mitral_v), ("granule", expected.granule_v)):
        spikes = expected.fired[population]
        assert spikes.sum() > 200
        np.testing.assert_array_equal(fired(result.spikes, population, spikes.shape), spikes)
        np.testing.assert_allclose(matrix(result.traces, population, "V_m"), voltages, atol=1e-3)
    lfp = np.reshape(expected.lfp, (-1, 10)).mean(axis=1)
    np.testing.assert_allclose(result.lfp.lfp_uv, lfp, atol=1e-5 * np.abs(lfp).max())


def test_default_tolerance_and_delay_keep_rates_within_five_percent_of_the_exact_model():
    bulb = olf.bulb(radius_um=180, noise_mv_per_ms=0, seed=1)
    odor = olf.odor(bulb, glomeruli=4, seed=2, drive="current")
    exact = kersen.simulate(bulb, 5000, injected(odor), as_published=np.random.default_rng(1))
    result = olf.simulate(bulb, odor, duration_ms=500)
    for population, spikes in exact.fired.items():
        rate_hz = spikes.mean() * 1000 / kersen.DT
        assert rate_hz > 3
        assert result.summary[f"{population}_rate_hz"] == pytest.approx(rate_hz, rel=0.05)


@pytest.mark.parametrize("tolerance", [0.02, 0.1])
def test_what_receivers_assume_stays_near_the_true_gates_and_is_unbiased(tolerance):
    one = olf.TableWiring([0], [0])
    cells = [
        olf.Population("mitral", "kersen_mitral", 1, {"I_e": 500, "tolerance": tolerance}),
        olf.Population("granule", "kersen_granule", 1, {"kappa": 0.04, "tolerance": tolerance}),
    ]
    links = [
        olf.Projection("mitral", "granule", one, release=True),
        olf.Projection("granule", "mitral", one, release=True),
    ]
    record = [olf.Trace("mitral", ["s_NMDA", "GABA"]), olf.Trace("granule", ["NMDA", "s_GABA"])]
    traces = olf.simulate(olf.Circuit(cells, links), duration_ms=3000, record=record).traces
    for sender, gate, receiver, assumed in (
        ("mitral", "s_NMDA", "granule", "NMDA"),
        ("granule", "s_GABA", "mitral", "GABA"),
    ):
        true, told = matrix(traces, sender, gate)[:-10], matrix(traces, receiver, assumed)[10:]
        assert 0 < np.abs(told - true).max() <= tolerance
        assert told.mean() == pytest.approx(true.mean(), rel=0.02)
