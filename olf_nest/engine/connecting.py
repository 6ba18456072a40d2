"""A projection's synapses in NEST. Each rank makes only those onto its own cells."""

import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from olf_nest.circuits.circuit import Circuit, Projection
from olf_nest.circuits.wiring import Synapses
from olf_nest.engine.bridge import Bridge
from olf_nest.engine.cells import Cells
from olf_nest.engine.checks import is_nests, receptor
from olf_nest.engine.compiling import Compiled
from olf_nest.errors import InputError
from olf_nest.ranks import world

_GAIN_STRIDE, _COMPACT_PORTS = 2048, 16  # runtime/cell.h


class Link:
    """Each projection is a synapse type of its own, so that its gain can be set at once.

    `checksum` tells one wiring from another, and `shortest_ms` is the least delay, on this rank.
    """

    def __init__(
        self, projection: Projection, compiled: Compiled, nest: Any, bridge: Bridge, number: int
    ) -> None:
        self.projection, self.model = projection, compiled.synapses.get(projection.name)
        self.nests = is_nests(projection, compiled)
        self.from_device = compiled.cells[projection.source].is_device
        self.modulator: Any = None
        self.checksum, self.shortest_ms = 0, np.inf
        self._compiled, self._nest, self._bridge, self._number = compiled, nest, bridge, number
        self.type, self._compact = f"olf_{projection.name}", False

    @property
    def is_nestml(self) -> bool:
        return self.model is not None and not self.model.built_in

    @property
    def has_hidden_state(self) -> bool:
        """NEST's own synapses neither show nor take the time of their last spike."""
        built_in = self.model is not None and self.model.built_in
        return built_in and not str(self.projection.synapse).startswith("static_synapse")

    @property
    def keeps_order(self) -> bool:
        """NEST's own sort shuffles the synapses between the same two cells."""
        return self._compact or self.is_nestml

    def note_weights(self) -> None:
        """Once NEST has sorted them, and before they change."""
        if not self.keeps_order and not self.from_device:
            self._first_weights = self._bridge.gathered(4, "synapses", self.type, "weight")[:, 3]

    def first_weights(self, present: Any) -> Any:
        return self._first_weights if len(self._first_weights) == len(present) else present

    def define(self, names: Mapping[str, str], taken: set[str]) -> None:
        """`names` are NEST's for the module's models, and `taken` all that it has."""
        projection, nest, model = self.projection, self._nest, self.model
        port = receptor(projection, self._compiled)
        onto_nests = self._compiled.cells[projection.target].built_in
        defaults: dict[str, Any] = {"delay": float(projection.delay_ms)}
        if self.nests:
            base = projection.synapse or "static_synapse"
            port += _GAIN_STRIDE * self._number * (not onto_nests)
        else:
            defaults["release"] = bool(projection.release)
            compact = projection.release or (not onto_nests and port <= _COMPACT_PORTS)
            base = "olf_synapse" if compact else "olf_relay"
            self._compact = compact and model is None
        if model is not None:
            base = base if model.built_in else names[self._compiled.names[projection]]
            defaults |= self._model_defaults()
        if self.from_device:  # NEST allows a generator only one type
            self.type, self._port = base, port
        else:
            while self.type in taken:
                self.type += "_"
            taken.add(self.type)
            self._checked(nest.CopyModel, base, self.type, defaults | {"receptor_type": port})
        self.set_gain(1.0)

    def set_gain(self, factor: float) -> None:
        gain = float(self.projection.gain * factor)
        if self.nests:
            self._bridge.call("set_gain", self._number, gain)
        else:
            self._nest.SetDefaults(self.type, {"gain": gain})

    def connect(
        self, circuit: Circuit, cells: Mapping[str, Cells], advance: Callable[[float], None]
    ) -> None:
        projection = self.projection
        source, target = cells[projection.source], cells[projection.target]
        # NEST deals nodes out to ranks in turn.
        local = (target.first + np.arange(target.size)) % world().size == world().rank
        for chunk in projection.wiring.chunks(source.size, local):
            if len(chunk.source):
                _require_inside(projection, chunk, source.size, target.size)
                self._checked(self._connect, chunk, source.first, target.first, circuit.step_ms)
                advance(len(chunk.source))

    def connect_modulator(self, cells: Mapping[str, Cells]) -> None:
        if self.modulator is not None and (own := cells[str(self.projection.modulator)]).size:
            delay = {"delay": float(self.projection.delay_ms)}
            self._nest.Connect(own.nodes, self.modulator, syn_spec=delay)

    def _model_defaults(self) -> dict[str, Any]:
        projection, model = self.projection, self.model
        assert model is not None
        defaults: dict[str, Any] = {}
        for name, value in projection.synapse_parameters.items():
            if model.built_in:
                kind = bool if name in model.flags else int if name in model.whole else float
                defaults[name] = kind(value)
            elif name not in model.constants:
                defaults[f"initial_{name}" if name in model.state else name] = value
        defaults |= {f"source_of_{k}": v for k, v in projection.target_variables.items()}
        if model.built_in and defaults.get("Wmax", 1) < 0:  # NEST wants the same sign for both
            defaults["weight"] = defaults["Wmax"]
        if projection.modulator is not None and model.built_in:
            defaults["volume_transmitter"] = self.modulator = self._nest.Create(
                "volume_transmitter"
            )
        elif projection.modulator is not None:
            self.modulator = self._nest.Create("olf_modulator")
            defaults["modulator"] = self.modulator.tolist()[0]
        return defaults

    def _connect(
        self, chunk: Synapses, first_source: int, first_target: int, step_ms: float
    ) -> None:
        delays = chunk.delay_ms
        steps = np.asarray(self.projection.delay_ms if delays is None else delays) / step_ms
        if steps.min() < 0.5 or np.abs(steps - np.rint(steps)).max() > 1e-3:
            raise InputError(f"{self.projection.name}: delays must be whole steps of {step_ms} ms.")
        steps = np.rint(steps).astype(np.int64)
        self.shortest_ms = min(self.shortest_ms, steps.min() * step_ms)
        self.checksum += _checksum(chunk, steps)
        if self._compact:
            self._connect_compact(chunk, first_source, first_target, steps)
            return
        self._check_signs(chunk)
        self._warn_of_lost_lfp(chunk)
        source, target = chunk.source.astype(np.int64), chunk.target.astype(np.int64)
        key, further = "lfp_weight", None if self.nests else chunk.lfp_weight
        if self.from_device:
            key, further = "receptor_type", np.full(len(source), self._port)
            delays = steps = np.broadcast_to(steps, source.shape)
        source += first_source
        target += first_target
        # The call behind nest.Connect for arrays, without its checks in Python on every element.
        import_module("nest.nestkernel_api").llapi_connect_arrays(
            source,
            target,
            chunk.weight.astype(np.float64),
            None if delays is None else steps * step_ms,
            self.type,
            None if further is None else np.array([key]),
            None if further is None else further.astype(np.float64)[np.newaxis],
        )

    def _connect_compact(
        self, chunk: Synapses, first_source: int, first_target: int, steps: Any
    ) -> None:
        kinds = (np.int32, np.int32, np.float32, np.float32)
        given = zip(chunk[:4], kinds, strict=True)
        arrays = [None if one is None else np.ascontiguousarray(one, kind) for one, kind in given]
        head = self.type, first_source, first_target, len(chunk.source)
        if fault := self._bridge.text(
            "connect", *head, *arrays, np.ascontiguousarray(steps), np.ndim(steps)
        ):
            raise InputError(f"{self.projection.name}: {fault}")

    def _check_signs(self, chunk: Synapses) -> None:
        """NEST's rules would carry a weight across zero, toward the sign of their bound."""
        if self.model is not None and self.model.built_in and "Wmax" in self.model.parameters:
            bound = self.projection.synapse_parameters.get("Wmax", 1)
            if (chunk.weight * bound < 0).any():
                raise InputError(f"{self.projection.name}: its weights need the sign of Wmax.")

    def _warn_of_lost_lfp(self, chunk: Synapses) -> None:
        ports = self._compiled.cells[self.projection.target].spike_ports
        has_twin = f"{self.projection.port or next(iter(ports), '')}_lfp" in ports
        if has_twin and not self.is_nestml and chunk.lfp_weight is not None:
            warnings.warn(
                f"{self.projection.name} adds nothing to the LFP: lfp_weight is not carried by "
                f"NEST's own synapses, from generators, or beyond {_COMPACT_PORTS} ports. Give the "
                "_lfp port a projection of its own, or leave out lfp_weight.",
                stacklevel=2,
            )

    def _checked(self, call: Callable[..., None], *arguments: Any) -> None:
        try:
            call(*arguments)
        except self._nest.NESTError as error:
            raise InputError(f"{self.projection.name}: {error}") from None


def _checksum(chunk: Synapses, steps: Any) -> int:
    """A sum of hashes, so that it depends on neither order nor ranks."""
    word = chunk.source.astype(np.uint64) << np.uint64(32)
    word += chunk.target.astype(np.uint64)
    word += np.asarray(steps, np.uint64) << np.uint64(52)
    word *= np.uint64(0x9E3779B97F4A7C15)
    word ^= word >> np.uint64(29)
    return int(np.dot(word, word | np.uint64(1)))


def _require_inside(projection: Projection, chunk: Synapses, sources: int, targets: int) -> None:
    """A user's own wiring class may give anything."""
    inside = all(
        0 <= c.min() <= c.max() < n for c, n in ((chunk.source, sources), (chunk.target, targets))
    )
    if not inside or any(one is not None and len(one) != len(chunk.source) for one in chunk):
        raise InputError(
            f"{projection.name}: its wiring gives cells that do not exist, or unequal columns."
        )
