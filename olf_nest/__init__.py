"""Olfactory bulb and piriform cortex models for NEST.

What this module exports is the public interface (docs/python.md).
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from olf_nest.anatomy.tables import Anatomy as Anatomy
    from olf_nest.circuits.bulb import BulbSettings as BulbSettings
    from olf_nest.circuits.bulb import bulb as bulb
    from olf_nest.circuits.circuit import Circuit as Circuit
    from olf_nest.circuits.circuit import Population as Population
    from olf_nest.circuits.circuit import Projection as Projection
    from olf_nest.circuits.loop import LoopSettings as LoopSettings
    from olf_nest.circuits.loop import loop as loop
    from olf_nest.circuits.neurogenesis import neurogenesis as neurogenesis
    from olf_nest.circuits.piriform import PiriformSettings as PiriformSettings
    from olf_nest.circuits.piriform import piriform as piriform
    from olf_nest.circuits.wiring import RandomWiring as RandomWiring
    from olf_nest.circuits.wiring import TableWiring as TableWiring
    from olf_nest.cluster.sweep_table import load_sweep as load_sweep
    from olf_nest.cluster.sweeping import sweep as sweep
    from olf_nest.engine.kernel import install_models as install_models
    from olf_nest.engine.network import Network as Network
    from olf_nest.engine.network import instantiate as instantiate
    from olf_nest.engine.network import simulate as simulate
    from olf_nest.engine.traces import Trace as Trace
    from olf_nest.errors import InputError as InputError
    from olf_nest.errors import OlfNestError as OlfNestError
    from olf_nest.errors import SetupError as SetupError
    from olf_nest.errors import SimulationError as SimulationError
    from olf_nest.io.anatomy_files import load_anatomy as load_anatomy
    from olf_nest.io.anatomy_files import save_anatomy as save_anatomy
    from olf_nest.io.circuit_files import load_circuit as load_circuit
    from olf_nest.io.exports import export as export
    from olf_nest.io.result import Result as Result
    from olf_nest.io.result import load as load
    from olf_nest.io.spike_tables import read_spike_table as read_spike_table
    from olf_nest.progress import showing_progress as showing_progress
    from olf_nest.running.decoding import decode as decode
    from olf_nest.running.runner import run as run
    from olf_nest.running.validation import validate as validate
    from olf_nest.stimuli.measured import OdorTableSettings as OdorTableSettings
    from olf_nest.stimuli.measured import measured_odors as measured_odors
    from olf_nest.stimuli.odors import feedback as feedback
    from olf_nest.stimuli.odors import odor as odor
    from olf_nest.stimuli.patterns import OdorPattern as OdorPattern
    from olf_nest.stimuli.stimulus import Stimulus as Stimulus

# Imported on first use, so that `olf-nest --help` does not wait for pandas and Numba.
_EXPORTS = {
    "anatomy.tables": ("Anatomy",),
    "circuits.bulb": ("BulbSettings", "bulb"),
    "circuits.circuit": ("Circuit", "Population", "Projection"),
    "circuits.loop": ("LoopSettings", "loop"),
    "circuits.neurogenesis": ("neurogenesis",),
    "circuits.piriform": ("PiriformSettings", "piriform"),
    "circuits.wiring": ("RandomWiring", "TableWiring"),
    "cluster.sweep_table": ("load_sweep",),
    "cluster.sweeping": ("sweep",),
    "engine.kernel": ("install_models",),
    "engine.network": ("Network", "instantiate", "simulate"),
    "engine.traces": ("Trace",),
    "errors": ("InputError", "OlfNestError", "SetupError", "SimulationError"),
    "io.anatomy_files": ("load_anatomy", "save_anatomy"),
    "io.circuit_files": ("load_circuit",),
    "io.exports": ("export",),
    "io.result": ("Result", "load"),
    "io.spike_tables": ("read_spike_table",),
    "progress": ("showing_progress",),
    "running.decoding": ("decode",),
    "running.runner": ("run",),
    "running.validation": ("validate",),
    "stimuli.measured": ("OdorTableSettings", "measured_odors"),
    "stimuli.odors": ("feedback", "odor"),
    "stimuli.patterns": ("OdorPattern",),
    "stimuli.stimulus": ("Stimulus",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'olf_nest' has no attribute '{name}'")
    return getattr(importlib.import_module(f"olf_nest.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
