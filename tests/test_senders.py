"""NEST's limit on the cells of a thread that send spikes."""

import re
from pathlib import Path

import pytest

import olf_nest as olf
from olf_nest.circuits import footprint
from olf_nest.circuits.wiring import TableWiring
from olf_nest.engine.assembly import MOST_SENDERS_A_THREAD, require_addressable
from olf_nest.engine.compiling import compile_circuit
from olf_nest.running.catalogue import make_request
from olf_nest.running.sizing import describe_size


def chain(first, second, source="second"):
    """`source` sends to the other population."""
    populations = [olf.Population("first", "kersen_mitral", first)]
    populations.append(olf.Population("second", "kersen_granule", second))
    target = "first" if source == "second" else "second"
    return olf.Circuit(populations, [olf.Projection(source, target, TableWiring([0], [0]))])


def test_too_many_senders_are_refused_before_they_are_made():
    with pytest.raises(olf.InputError, match="at least 2 threads"):
        olf.instantiate(chain(10, MOST_SENDERS_A_THREAD - 9), threads=1)


@pytest.mark.parametrize(
    ("circuit", "threads", "ranks"),
    [
        (chain(10, MOST_SENDERS_A_THREAD - 10), 1, 1),
        (chain(10, MOST_SENDERS_A_THREAD), 2, 1),
        (chain(10, MOST_SENDERS_A_THREAD), 1, 2),
        (chain(10, MOST_SENDERS_A_THREAD, source="first"), 1, 1),
    ],
)
def test_senders_that_nest_can_address_are_accepted(circuit, threads, ranks):
    require_addressable(circuit, compile_circuit(circuit), threads, ranks)


def test_the_limit_is_that_of_nests_header(nest):
    header = next(Path(nest.__file__).parent.rglob("target_data.h"), None)
    if header is None:
        pytest.skip("this NEST keeps its headers elsewhere")
    bits = int(re.search(r"NUM_BITS_LID = (\d+)", header.read_text())[1])
    assert 2**bits - 1 == MOST_SENDERS_A_THREAD


def test_a_dry_run_says_how_many_threads_a_whole_bulb_needs():
    whole = make_request("bulb.whole", scale="paper")
    assert "at least 2 threads" in " ".join(describe_size(whole, ranks=1))
    assert "threads" not in " ".join(describe_size(whole, ranks=2))


def test_nests_own_neurons_count_with_what_their_recording_takes(monkeypatch):
    asked = []
    monkeypatch.setattr(footprint, "require_memory", lambda needed, *_: asked.append(needed))
    olf.instantiate(olf.Circuit([olf.Population("own", "parrot_neuron", 100)]))
    assert asked[-1] > 100 * 1024 * 32  # a block of static synapses for each
