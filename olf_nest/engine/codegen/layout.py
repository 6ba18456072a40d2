"""Where a model's variables live in a block, and what it takes in and sends out."""

from dataclasses import dataclass

from olf_nest.engine.codegen import tree
from olf_nest.engine.codegen.idle import idle_parts
from olf_nest.engine.codegen.linear import linear_form
from olf_nest.engine.codegen.precision import wide_variables

MAX_INPUT_ROWS = 1024  # runtime/inbox.h
RELEASE_PREFIX = "release_"
_PLAIN_PORTS, _PLAIN_SYNAPSE_STATES = 16, 4


@dataclass
class InputRow:
    """One port, or one element of a vector port. The fields are those of kernel.h's Port."""

    name: str
    port: tree.Port
    has_lfp: bool = False
    count_row: int = -1
    negative_row: int = -1


class Layout:
    """Rows: two random keys, parameters, internals, observables, derived values, state."""

    def __init__(self, model: tree.Model, single: bool) -> None:
        self.model, self.single = model, single and not model.is_synapse
        self.wide = wide_variables(model) if self.single else set()
        self.row: dict[str, int] = {}
        self.inputs: list[InputRow] = []
        self.input_row: dict[str, int] = {}  # a port's first
        self.count_row: dict[str, int] = {}
        self._place_ports()
        self.input_rows = len(self.inputs) + len(set(self.count_row.values()))
        if self.input_rows > MAX_INPUT_ROWS:
            model.problems.append(f"A model can have up to {MAX_INPUT_ROWS} input ports.")
        states = sum(max(1, variable.length) for variable in model.having("state"))
        if len(self.inputs) > _PLAIN_PORTS:
            model.advanced.add("many ports")
        if model.is_synapse and (
            states > _PLAIN_SYNAPSE_STATES or len(self.inputs) != 1 or model.conditions
        ):
            model.advanced.add("plasticity")
        self.place(derived=0)

    def place(self, derived: int) -> None:
        self.wide_rows = [self.single] * (4 if self.single else 2)
        self._add_rows(self.model.having("parameter", "constant", "internal", "observable"))
        self.first_derived_row = len(self.wide_rows)
        self.wide_rows += [False] * derived
        self.first_state_row = len(self.wide_rows)
        self._add_rows(sorted(self.model.having("state", "hidden"), key=lambda one: one.length > 0))
        self.rows = len(self.wide_rows)

    def vector(self, name: str) -> tuple[str, int, int]:
        """The rows that hold a variable as C++, the first of its own, and its length."""
        row, length = self.row[name], self.model.variables[name].length
        return (f"wide(block + {row})", 0, length) if name in self.wide else ("block", row, length)

    def scalar(self, name: str) -> str:
        return "pack({}[{}])".format(*self.vector(name))

    def rows_with(self, row: int) -> range:
        """The input rows that hold this one's sums: two for a port and its `_lfp` twin."""
        for first, own in enumerate(self.inputs):
            if own.has_lfp and row - first in (0, 1):
                return range(first, first + 2)
        return range(row, row + 1)

    def input(self, row: int) -> str:
        rows = self.rows_with(row)
        paired = f"of_pairs<{row - rows[0]}>(input + {rows[0]})"
        return paired if len(rows) > 1 else f"pack(input[{row}])"

    def _add_rows(self, variables: list[tree.Variable]) -> None:
        for variable in variables:
            self.row[variable.name] = len(self.wide_rows)
            wide = variable.name in self.wide
            self.wide_rows += [wide] * (1 + wide) * max(1, variable.length)

    @property
    def releases(self) -> list[str]:
        names = (variable.name for variable in self.model.having("state"))
        return [n.removeprefix(RELEASE_PREFIX) for n in names if n.startswith(RELEASE_PREFIX)]

    @property
    def has_lfp(self) -> bool:
        return any(variable.name == "lfp" for variable in self.model.having("state"))

    @property
    def has_vectors(self) -> bool:
        return any(variable.length for variable in self.model.variables.values())

    def _place_ports(self) -> None:
        ports = self.model.ports
        twins = {f"{name}_lfp": name for name in ports if f"{name}_lfp" in ports}
        for twin, name in twins.items():
            if ports[twin].length or ports[name].length:
                self.model.problems.append(
                    f"The ports {name} and {twin} get the same events, and cannot be vectors. "
                    "Give each element a port of its own."
                )
        # Last, so that giving a model such a port renumbers none of its receptors.
        rare = {
            name for name in idle_parts(self.model) & ports.keys() if not ports[name].continuous
        }
        for name, port in sorted(ports.items(), key=lambda entry: entry[0] in rare):
            if name in twins:
                continue
            self.input_row[name] = len(self.inputs)
            names = [f"{name}[{index}]" for index in range(port.length)] or [name]
            self.inputs += [InputRow(own, port, f"{name}_lfp" in twins) for own in names]
            if f"{name}_lfp" in twins:
                self.input_row[f"{name}_lfp"] = len(self.inputs)
                self.inputs.append(InputRow(f"{name}_lfp", ports[f"{name}_lfp"]))
        signs = [(row, own.port.sign) for row, own in enumerate(self.inputs)]
        inhibitory = [row for row, sign in signs if sign == "inhibitory"]
        excitatory = [row for row, sign in signs if sign == "excitatory"]
        for place, row in enumerate(excitatory if inhibitory else []):
            self.inputs[row].negative_row = inhibitory[min(place, len(inhibitory) - 1)]
        for row in inhibitory:
            self.inputs[row].negative_row = row
        for handler in self.model.handlers:
            if not self.model.is_synapse and not self._is_idle_without_input(handler):
                free = len(self.inputs) + len(set(self.count_row.values()))
                base = self.count_row.setdefault(twins.get(handler.port, handler.port), free)
                self.count_row[handler.port] = base
        for own in self.inputs:
            own.count_row = self.count_row.get(own.port.name, -1)

    def _is_idle_without_input(self, handler: tree.Handler) -> bool:
        """Whether it only adds multiples of the weights, and so needs no test for an event."""

        def is_own(part: object) -> bool:
            return isinstance(part, tree.Input) and part.port == handler.port

        for statement in handler.body:
            if not isinstance(statement, tree.Assign):
                return False
            form = linear_form(self.model, statement.value, is_own)
            if form is None or form.get(None) != statement.target or self.model.draws(statement):
                return False
        return True
