"""A model as the parts of templates/@NEURON_NAME@.cpp.jinja2."""

import json
import re
from collections.abc import Callable, Iterable

from olf_nest.engine.codegen import tree
from olf_nest.engine.codegen.expressions import Code
from olf_nest.engine.codegen.idle import idle_parts
from olf_nest.engine.codegen.layout import RELEASE_PREFIX, Layout
from olf_nest.engine.codegen.statements import Statements

_FUNCTION = (
    "Pack f_{}(Frame& frame, Row* block, Sums* input, long step, int k, const Wide& time, "
    "std::uint64_t site, const Mask& called{})"
)


def _if_filled(rows: range) -> str:
    return f"if (filled & ({' | '.join(f'row_bit({row})' for row in rows)}))"


class Kernels(Statements):
    """`sections` maps each part of the template to its lines.

    A draw depends on its place in this order of the sections.
    """

    def __init__(self, layout: Layout, euler: bool) -> None:
        super().__init__(layout, euler)
        self.sections: dict[str, list[str]] = {}
        having = self.model.having
        # A synapse leaps from event to event, unless it must look at every step.
        ticks = self.model.conditions or tree.Op("resolution") in self.model.reach(
            self.model.update
        )
        self.leaps = self.model.is_synapse and not euler and not ticks
        if self.leaps:
            self.code.timestep = Code("Pack(frame.interval_ms)")
        self.idle = idle_parts(self.model) if euler else set()
        self.stepping: dict[str, dict[str, list[str]]] = {}
        self._busy: dict[str, str] = {}
        for kind in ("lean", "full")[not self.idle :]:
            self.code.idle = self.idle if kind == "lean" else set()
            self._write_steps(kind)
        self._section("receive", self._receive_at_synapse)
        self._section("defaults", lambda: self._start(having("parameter", "constant")))
        self._section("calibrate", self._calibrate)
        self._section("initialise", lambda: self._start(having("state", "hidden")))
        self._section("observe", lambda: self._start(having("observable")))
        self._section("draw_parameters", lambda: self._start(self.drawn_parameters))
        self._section("functions", self._functions)

    def _write_steps(self, kind: str) -> None:
        """The parts of one kernel that advances a block. Both kinds number their draws alike."""
        code, in_functions = self.code, [f.body for f in self.model.functions.values()]
        code.hoisting, code.sites, code.shared_sites, self.busy = True, 0, 0, []
        releases = {RELEASE_PREFIX + name for name in self.layout.releases}
        self.announced = releases - self.model.writes(in_functions)
        self._section("update", self._update)
        self._section("events", self._events)
        self._section("checks", self._check_state)
        self._busy[kind] = "\n".join(self.busy)
        self._section("bindings", self._bind_fixed_rows)
        parts = ("update", "events", "checks", "bindings")
        self.stepping[kind] = {part: self.sections.pop(part) for part in parts}
        code.hoisting, self.announced = False, set()

    @property
    def busy_rows(self) -> dict[str, list[int]]:
        found = {}
        for kind, text in self._busy.items():
            names = set(re.findall(r"[\w$]+", text))
            rows = {row for name, row in self._fixed_rows().items() if name in names}
            rows |= {int(row) for row in re.findall(r"block(?:\[| \+ )(\d+)", text)}
            found[kind] = sorted(
                rows | {row + 1 for row in rows if self.layout.wide_rows[row : row + 1] == [True]}
            )
        return found

    @property
    def drawn_parameters(self) -> list[tree.Variable]:
        drawn: list[tree.Variable] = []
        for one in self.model.having("parameter"):
            if self.model.draws(one.value) or self.model.reads(one.value) & {v.name for v in drawn}:
                drawn.append(one)
        return drawn

    def calibrates(self, variable: tree.Variable) -> bool:
        """Whether other rows follow from it, or a guard is on it."""
        text = "\n".join(self.sections["calibrate"] + self.sections["functions"])
        in_text = self.layout.scalar(variable.name) in text
        return in_text or (variable.length > 0 and variable.role == "parameter")

    def _section(self, name: str, fill: Callable[[], None]) -> None:
        self.lines = self.sections[name] = []
        self.code.forget()
        fill()

    def _update(self) -> None:
        for name in self.layout.releases:
            release = RELEASE_PREFIX + name
            head = f"if (std::exchange(has_{release}, false)) " * (release in self.announced)
            self.write(f"{head}{self.layout.scalar(release)} = 0.0;")
        self.block(self.model.update)
        with self.scope("", None):
            for name, new in self.new_values(self.model.kernels):
                self.store(tree.Name(name), new)

    def _events(self) -> None:
        layout, later = self.layout, self.model.reach(self.model.conditions)
        read_later = any(isinstance(part, tree.Input) for part in later)
        silent = {row for row, one in enumerate(layout.inputs) if one.port.name in self.code.idle}
        groups = dict.fromkeys(
            layout.rows_with(row) for row in range(layout.input_rows) if row not in silent
        )
        clearing = {rows: " ".join(f"clear(input[{row}]);" for row in rows) for rows in groups}
        if not self.model.is_synapse:
            currents = [
                (layout.row[port.name] + i, layout.input_row[port.name] + i)
                for port in self.model.ports.values()
                for i in range(max(1, port.length) * port.continuous)
                if port.name not in self.code.idle
            ]
            with self.scope("if (const RowSet filled = take_input(frame, k))", None):
                for row, given in currents:
                    self.write(f"pack(block[{row}]) = {layout.input(given)};")
                self.block(tuple(jump for _, jump in self.model.jumps))
                for handler in self.model.handlers:
                    self._handle(handler)
                if not read_later:
                    for rows, line in clearing.items():
                        self.write(f"{_if_filled(rows)} {{ {line} }}")
            with self.scope("else", None):
                for row, _ in currents:
                    self.write(f"pack(block[{row}]) = 0.0;")
        self._conditions()
        if read_later:
            self.write(" ".join(clearing.values()))
        for channel, name in enumerate(layout.releases):
            amount = self.layout.scalar(RELEASE_PREFIX + name)
            head = f"if (has_{RELEASE_PREFIX}{name}) " * (RELEASE_PREFIX + name in self.announced)
            self.write(f"{head}emit(frame, {amount} != 0.0, k, {channel}, {amount});")
        if layout.has_lfp:
            self.write(f"add_lfp(frame, k, {self.layout.scalar('lfp')});")

    def _handle(self, handler: tree.Handler) -> None:
        if handler.port in self.layout.count_row:
            arrived = f"(pack(input[{self.layout.count_row[handler.port]}]) != 0.0)"
            self.branch(Code(arrived, is_mask=True), handler.body, outermost=True)
        else:  # it does nothing without input
            first = self.layout.input_row[handler.port]
            length = self.model.ports[handler.port].length
            rows = range(first, first + length) if length else self.layout.rows_with(first)
            self.block(handler.body, _if_filled(rows))

    def _conditions(self) -> None:
        for condition, body in self.model.conditions:
            self.branch(self.code.test(condition), body, outermost=True)

    def _receive_at_synapse(self) -> None:
        if self.model.is_synapse:
            for name, row in self.layout.input_row.items():
                with self.scope(f"if (frame.port == {row})", None):
                    for handler in self.model.handlers:
                        if handler.port == name:
                            self.block(handler.body)
                    self.block(tuple(jump for at, jump in self.model.jumps if at.port == name))
            self._conditions()
            self._check_state()

    def _start(self, variables: Iterable[tree.Variable]) -> None:
        for one in variables:
            self.fill(*self.layout.vector(one.name), one.value, one.shared)
            self.code.forget(one.name)

    def _calibrate(self) -> None:
        self._check(self.model.having("parameter", "constant"))
        self._start(self.model.having("internal"))
        self._check(self.model.having("internal"))
        first = self.layout.first_derived_row
        derived = (
            f"pack(block[{first + int(n[1:])}]) = {t};" for t, n in self.code.derived.items()
        )
        for line in (*self.code.preparation, *derived):
            self.write(re.sub(r"\bp_([\w$]+)", lambda found: self.layout.scalar(found[1]), line))

    def _check_state(self) -> None:
        state = self.model.having("state", "hidden")
        self._check(state)
        total = (
            " + ".join(
                self.layout.scalar(v.name)
                for v in state
                if not v.length and v.name not in self.code.idle
            )
            or "Pack(0.0)"
        )
        self.write(f'fail(frame, bits(~(abs({total}) < HUGE_VALUE)), "its state stays finite");')

    def _check(self, variables: Iterable[tree.Variable]) -> None:
        for variable in variables:
            if variable.guard is not None and variable.name not in self.code.idle:
                holds = self.code.test(variable.guard[0]).text
                self.write(f"fail(frame, bits(~{holds}), {json.dumps(variable.guard[1])});")

    def _functions(self) -> None:
        heads = {
            name: _FUNCTION.format(name, "".join(f", Pack {one}" for one in function.arguments))
            for name, function in self.model.functions.items()
        }
        for head in heads.values():
            self.write(f"{head};")
        self.code.in_function = True
        for name, function in self.model.functions.items():
            with self.scope(heads[name], Code("called", is_mask=True)):
                self.code.locals = {one: Code(one, stored=True) for one in function.arguments}
                self.write("Pack result = 0.0;")
                self.write("const Depth depth;")
                self.block(function.body, "if (any(called) and depth.is_within(frame, called))")
                self.write("return result;")
        self.code.in_function = False

    def _bind_fixed_rows(self) -> None:
        lines = (line for part in ("update", "events", "checks") for line in self.sections[part])
        used = set(re.findall(r"[\w$]+", "\n".join(lines)))
        for name in sorted(self.announced):
            self.write(f"bool has_{name} = true;")
        for name, row in self._fixed_rows().items():
            if name in used:
                kind = "<Wide>" * (name.removeprefix("p_") in self.layout.wide)
                self.write(f"const auto& {name} = fixed{kind}(frame, {row});")

    def _fixed_rows(self) -> dict[str, int]:
        fixed = self.model.having("parameter", "internal")
        rows = {f"p_{variable.name}": self.layout.row[variable.name] for variable in fixed}
        first = self.layout.first_derived_row
        return rows | {name: first + int(name[1:]) for name in self.code.derived.values()}
