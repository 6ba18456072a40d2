"""The lean kernel, wider instructions and single precision, against the plain way."""

import numpy as np
import pandas as pd
import pytest

import olf_nest as olf
from olf_nest.engine.toolchain import cpu_level


def sniff(circuit=None, **options):
    circuit = circuit or olf.bulb(radius_um=110, seed=2)
    return olf.simulate(circuit, olf.odor(circuit, 3, seed=2), duration_ms=250, **options)


def assert_same(one, other, tables=("spikes", "lfp")):
    assert len(one.spikes) > 500
    for name in tables:
        pd.testing.assert_frame_equal(one.tables[name], other.tables[name], check_exact=True)


def test_the_lean_kernel_equals_the_full_one():
    bulb = olf.bulb(radius_um=110, seed=2)
    # Too small to change a sum, but not zero.
    full = bulb.with_parameters("granule", g_light=1e-300).with_parameters("mitral", g_light=1e-300)
    assert_same(sniff(bulb), sniff(full))
    lit = sniff(bulb.with_parameters("granule", g_light=20, E_light=-90))
    assert "granule" not in set(lit.spikes.population)


def test_the_bulbs_receptors_keep_their_released_numbers(nest):
    olf.install_models()
    released = {
        "kersen_mitral": "gaba gaba_lfp I_stim",
        "kersen_granule": "ampa ampa_lfp nmda_rise nmda_rise_lfp nmda nmda_lfp transmitter I_stim",
    }
    for model, names in released.items():
        numbers = nest.GetDefaults(model)["receptor_types"]
        assert [numbers[name] for name in names.split()] == list(range(1, len(names.split()) + 1))


@pytest.mark.models
@pytest.mark.skipif(cpu_level() != "avx512", reason="this CPU has no AVX-512")
def test_avx512_equals_avx2(monkeypatch):
    widest = sniff()
    monkeypatch.setenv("OLF_NEST_CPU", "avx2")
    assert_same(widest, sniff())


@pytest.mark.models
def test_single_precision_is_the_same_on_any_threads_and_close_to_double():
    one, two, double = (
        sniff(precision=p, threads=n) for p, n in (("single", 1), ("single", 2), (None, 1))
    )
    assert_same(one, two, ["spikes"])
    assert (one.run["precision"], double.run["precision"]) == ("single", "double")
    assert not one.lfp.equals(double.lfp)
    np.testing.assert_allclose(one.lfp.lfp_uv[:20], double.lfp.lfp_uv[:20], rtol=1e-3, atol=1e-3)
    for name in ("mitral_rate_hz", "granule_rate_hz"):
        assert one.summary[name] == pytest.approx(double.summary[name], rel=0.01)


@pytest.mark.models
def test_an_experiment_takes_a_precision_in_its_workers_too():
    settings = {"bulb.radius_um": 90, "cortex.pyramidal_cells": 100}
    alone, shared = (olf.run("loop.sniff", settings, precision="single", workers=n) for n in (1, 2))
    assert_same(alone, shared, ["spikes"])
    assert alone.run["precision"] == "single"
    assert alone.run["models"]["mitral"]["solver"] == "euler"
    assert not alone.lfp.equals(olf.run("loop.sniff", settings).lfp)
    with pytest.raises(olf.InputError, match="precision"):
        olf.run("loop.sniff", precision="half")


CLOCKS = {  # each starts at 60 s, and should gain so much in 100 ms
    "a = h + a": 100,
    "b += h / 2": 50,
    "c = max(c - h, 0 ms)": -100,
    "d = max(d, 0 ms) + own_step": 100,
    "f += plain >= 0 ? twice : 0 ms": 200,
    "g += speed * h": 300,
    "k += tick": 10,
    "many[1] += h": 100,
}
WITNESS = """
model witness:
    parameters:
        speed real = 3
        tick ms = 0.01 ms
    internals:
        h ms = resolution()
    state:
        plain real = 0
        gate real = 0
        seen real = 0 @usually::zero
        a, b, c, d, f, g, k ms = 60000 ms
        many[2] ms = 60000 ms
    equations:
        inline twice ms = 2 * h
    input:
        x <- spike
        x_lfp <- spike
    output:
        spike
    onReceive(x):
        plain += x * 1 s
    onReceive(x_lfp):
        seen += x_lfp * 1 s
    update:
        own_step ms = resolution()
        gate += (1 - gate) / 3000
""" + "".join(f"        {line}\n" for line in CLOCKS)


def witnessed(folder, text=WITNESS, **projection):
    (folder / "witness.nestml").write_text(text)
    source = olf.Population("source", "chen_izhikevich", 1, {"I_e": 10})
    wiring = olf.TableWiring([0], [0], 1.0, lfp_weight=3.0)
    circuit = olf.Circuit(
        [source, olf.Population("witness", "witness", 1)],
        [olf.Projection("source", "witness", wiring, "x", **projection)],
        model_files=[folder / "witness.nestml"],
    )
    network = olf.instantiate(circuit, precision="single")
    network.simulate(duration_ms=100)
    return network.nodes["witness"].get()


@pytest.mark.models
def test_single_precision_keeps_the_digits_of_any_clock(tmp_path):
    found = witnessed(tmp_path)
    for line, gain in CLOCKS.items():
        value = np.ravel(found[line.split()[0].partition("[")[0]])[-1]
        assert value - 60_000 == pytest.approx(gain, rel=1e-6), line
    assert 0 < found["gate"] == float(np.float32(found["gate"]))  # no clock, so it stays fast


@pytest.mark.models
@pytest.mark.parametrize("synapse", [None, "craft_depressing_synapse"])
def test_an_lfp_port_gets_its_share_of_spikes_and_wakes_the_full_kernel(tmp_path, synapse):
    found = witnessed(tmp_path, synapse=synapse)
    assert found["plain"] > 0
    assert found["seen"] == pytest.approx(3 * found["plain"])


@pytest.mark.models
def test_what_cannot_reach_an_lfp_port_is_named(tmp_path):
    with pytest.warns(UserWarning, match="adds nothing to the LFP"):
        assert witnessed(tmp_path, synapse="static_synapse")["seen"] == 0
    vectors = "    input:\n        y[2] <- spike\n        y_lfp[2] <- spike\n"
    with pytest.raises(olf.InputError, match="cannot be vectors"):
        witnessed(tmp_path, WITNESS.replace("    input:\n", vectors))
