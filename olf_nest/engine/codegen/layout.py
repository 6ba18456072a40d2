"""Where a model's variables live in a block, and what it takes in and sends out."""

from dataclasses import dataclass, field
from typing import Any

from olf_nest.errors import InputError

FIRST_MODEL_ROW = 2  # templates/kernel.h
MAX_PORTS = 16  # runtime/cell.h
MAX_SYNAPSE_STATES = 4  # runtime/dynamic_synapse.h
RELEASE_PREFIX = "release_"


def unsupported(node: Any, what: str, fix: str = "") -> InputError:
    line = node.get_source_position().get_start_line()
    return InputError(
        f"line {line}: olf-nest's templates do not support {what}. {fix}{' ' if fix else ''}"
        "See docs/models.md, also for building the model with NESTML's stock templates."
    )


@dataclass
class Variable:
    name: str
    role: str  # parameter, constant (a vector's size), internal, observable or state
    declaration: Any
    row: int = -1
    length: int = 0


@dataclass
class Port:
    name: str
    row: int
    continuous: bool
    has_lfp: bool


@dataclass
class Layout:
    """Rows: parameters, internals, observables, then `derived` values, then state."""

    name: str
    is_synapse: bool
    variables: dict[str, Variable] = field(default_factory=dict)
    ports: dict[str, Port] = field(default_factory=dict)
    inlines: dict[str, Any] = field(default_factory=dict)
    odes: dict[str, Any] = field(default_factory=dict)
    first_derived_row: int = 0
    first_state_row: int = 0
    rows: int = 0

    @classmethod
    def of(cls, model: Any) -> "Layout":
        layout = cls(model.get_name(), model.get_name().endswith("synapse"))
        layout._declare(model.get_parameters_blocks(), "parameter")
        layout._declare(model.get_internals_blocks(), "internal")
        layout._read_equations(model)
        layout._declare(model.get_state_blocks(), "state")
        layout._read_ports(model)
        for variable in layout.variables.values():
            layout._measure(variable)
        layout.place(derived=0)
        if layout.is_synapse and (
            layout.rows - layout.first_state_row > MAX_SYNAPSE_STATES
            or [port.continuous for port in layout.ports.values()] != [False]
        ):
            limit = f"more than one input port or {MAX_SYNAPSE_STATES} state variables"
            raise unsupported(model, f"a synapse with {limit}")
        return layout

    def place(self, derived: int) -> None:
        row = FIRST_MODEL_ROW
        for variable in self.having("parameter", "constant", "internal", "observable"):
            variable.row, row = row, row + max(1, variable.length)
        self.first_derived_row = row
        self.first_state_row = row = row + derived
        for variable in sorted(self.having("state"), key=lambda variable: variable.length > 0):
            variable.row, row = row, row + max(1, variable.length)
        self.rows = row

    def having(self, *roles: str) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.role in roles]

    @property
    def releases(self) -> list[str]:
        names = (variable.name for variable in self.having("state"))
        return [n.removeprefix(RELEASE_PREFIX) for n in names if n.startswith(RELEASE_PREFIX)]

    @property
    def has_lfp(self) -> bool:
        return any(variable.name == "lfp" for variable in self.having("state"))

    def _declare(self, blocks: list[Any], role: str) -> None:
        for declaration in (d for block in blocks for d in block.get_declarations()):
            for name in declaration.get_variables():
                if name.get_differential_order():
                    raise unsupported(name, "higher derivatives", "Write first-order equations.")
                if str(declaration.get_data_type()) == "string":
                    raise unsupported(name, "strings")
                self.variables[name.get_name()] = Variable(name.get_name(), role, declaration)

    def _read_equations(self, model: Any) -> None:
        for block in model.get_equations_blocks():
            for kernel in block.get_kernels():
                fix = "Write it as an equation for a state variable that onReceive raises."
                raise unsupported(kernel, "kernels and convolve()", fix)
            for inline in block.get_inline_expressions():
                name = inline.get_variable_name()
                self.inlines[name] = inline.get_expression()
                if inline.is_recordable:
                    self.variables[name] = Variable(name, "observable", inline)
            self.odes |= {
                ode.get_lhs().get_name(): ode.get_rhs() for ode in block.get_ode_equations()
            }

    def _read_ports(self, model: Any) -> None:
        given = {p.get_name(): p for b in model.get_input_blocks() for p in b.get_input_ports()}
        for name, port in given.items():
            if port.has_size_parameter() or port.get_input_qualifiers():
                fix = "Declare plain ports, as in `excitation <- spike`."
                raise unsupported(port, "vector, excitatory or inhibitory ports", fix)
            if name.endswith("_lfp") and name.removesuffix("_lfp") in given:
                continue
            twin = f"{name}_lfp" in given
            self.ports[name] = Port(name, len(self.ports), port.is_continuous(), twin)
            if twin:
                self.ports[f"{name}_lfp"] = Port(f"{name}_lfp", len(self.ports), False, False)
            if port.is_continuous():  # holds the present value, as a state variable
                self.variables[name] = Variable(name, "state", None)
        if len(self.ports) > MAX_PORTS:
            raise unsupported(model, f"more than {MAX_PORTS} input ports")

    def _measure(self, variable: Variable) -> None:
        if variable.role == "observable" or variable.declaration is None:
            return
        own = next(n for n in variable.declaration.get_variables() if n.get_name() == variable.name)
        size = own.get_vector_parameter()
        if size is None:
            return
        if str(size) in self.variables:
            self.variables[str(size)].role = "constant"
            size = self.variables[str(size)].declaration.get_expression()
        if variable.role != "state" or not str(size).isdecimal() or int(str(size)) < 1:
            raise unsupported(own, "vectors other than state vectors of a fixed size")
        variable.length = int(str(size))
