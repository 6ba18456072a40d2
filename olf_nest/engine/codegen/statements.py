"""A model's blocks as the bodies of its kernels. A branch becomes a mask on its assignments."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pynestml.generated.PyNestMLLexer import PyNestMLLexer

from olf_nest.engine.codegen.expressions import Code, Expressions, Varies, literal
from olf_nest.engine.codegen.layout import RELEASE_PREFIX, Layout, Variable, unsupported


class Kernels:
    """`sections` maps each part of templates/@NEURON_NAME@.cpp.jinja2 to its lines."""

    def __init__(self, model: Any, layout: Layout) -> None:
        self.model, self.layout = model, layout
        self.sections: dict[str, list[str]] = {}
        self._lines: list[str] = []
        self._depth = 0
        self._mask: Code | None = None
        self.expressions = Expressions(layout, self._write)

        self.expressions.hoisting = True
        self._section("update", self._update)
        self._section("events", self._events)
        self._section("checks", self._check_state)
        self.expressions.hoisting = False
        self._section("receive", self._receive_at_synapse)
        self._section("defaults", lambda: self._initial_values("parameter", "constant"))
        self._section("calibrate", self._calibrate)
        self._section("initialise", lambda: self._initial_values("state"))
        self._section("observe", self._observe)
        self._section("bindings", self._bind_fixed_rows)

    def _write(self, line: str) -> None:
        self._lines.append("  " * self._depth + line)

    def _section(self, name: str, fill: Callable[[], None]) -> None:
        self._lines = self.sections[name] = []
        self.expressions.forget()
        fill()

    @contextmanager
    def _scope(self, head: str, mask: Code | None) -> Iterator[None]:
        outer = self._mask, self.expressions.lanes, dict(self.expressions.locals)
        self._write(f"{head} {{".strip())
        self._depth += 1
        self._mask = mask
        self.expressions.lanes = "ALL_LANES" if mask is None else f"bits({mask.text})"
        self.expressions.forget()
        yield
        self.expressions.forget()
        self._mask, self.expressions.lanes, self.expressions.locals = outer
        self._depth -= 1
        self._write("}")

    def _update(self) -> None:
        for name in self.layout.releases:
            self._write(f"{self._place(RELEASE_PREFIX + name)} = 0.0;")
        for block in self.model.get_update_blocks():
            with self._scope("", None):
                self._body(block.get_stmts_body())

    def _events(self) -> None:
        if self.layout.is_synapse:
            return
        currents = [port for port in self.layout.ports.values() if port.continuous]
        with self._scope("if (take_input(frame, k))", None):
            for port in currents:
                self._write(f"{self._place(port.name)} = pack(input[{port.row}]);")
            self._receive()
            for port in self.layout.ports.values():
                self._write(f"pack(input[{port.row}]) = 0.0;")
        with self._scope("else", None):
            for port in currents:
                self._write(f"{self._place(port.name)} = 0.0;")
        for block in self.model.get_on_condition_blocks():
            self._branch(self.expressions.mask(block.get_cond_expr()), block.get_stmts_body())
        for channel, name in enumerate(self.layout.releases):
            amount = self._place(RELEASE_PREFIX + name)
            self._write(f"emit(frame, {amount} != 0.0, k, {channel}, {amount});")
        if self.layout.has_lfp:
            self._write(f"add_lfp(frame, k, {self._place('lfp')});")

    def _receive(self) -> None:
        def priority(block: Any) -> int:
            return -int(block.get_const_parameters().get("priority", 0))

        for block in sorted(self.model.get_on_receive_blocks(), key=priority):
            name, body = block.get_port_name(), block.get_stmts_body()
            self.expressions.receiving = name
            self._write(f"const Pack& in_{name} = pack(input[{self.layout.ports[name].row}]);")
            if all(self._is_idle_without_input(s, name) for s in body.get_stmts()):
                self._body(body)
            else:
                self._branch(Code(f"(in_{name} != 0.0)", Varies.BY_STEP, is_mask=True), body)
            self.expressions.receiving = None

    def _receive_at_synapse(self) -> None:
        if self.layout.is_synapse:
            for block in self.model.get_on_condition_blocks():
                raise unsupported(block, "onCondition in a synapse", "Use `if` in update.")
            self._receive()

    @staticmethod
    def _is_idle_without_input(statement: Any, port: str) -> bool:
        """Whether this is `x += ... * port * 1 s`, which needs no test for an event."""
        assignment = statement.small_stmt and statement.small_stmt.assignment
        if not assignment or not assignment.is_compound_sum:
            return False
        flat = re.sub(r"\([^()]*\)", "x", str(assignment.rhs).replace(" ", ""))
        return bool(re.fullmatch(rf"([\w.]+\*)*{port}(\*[\w.]+)*", flat))

    def _initial_values(self, *roles: str) -> None:
        for variable in self.layout.having(*roles):
            declaration, value = variable.declaration, literal(0)
            if declaration is not None and declaration.has_expression():
                value = self._declared_value(declaration)
            rows = max(1, variable.length)
            self._write(f"for (int j = 0; j < {rows}; ++j)")
            self._write(f"  pack(block[{variable.row} + j]) = {value.text};")
            self.expressions.forget(variable.name)

    def _calibrate(self) -> None:
        for variable in self.layout.having("parameter"):
            self._check(variable)
        self._initial_values("internal")
        for text, name in self.expressions.derived.items():
            own = re.sub(r"\bp_(\w+)", lambda found: self._place(found[1]), text)
            self._write(f"pack(block[{self.layout.first_derived_row + int(name[1:])}]) = {own};")

    def _check_state(self) -> None:
        scalars = [variable for variable in self.layout.having("state") if not variable.length]
        for variable in scalars:
            self._check(variable)
        total = " + ".join(self._place(variable.name) for variable in scalars) or "Pack(0.0)"
        self._write(f'fail(frame, bits(~(abs({total}) < 1e100)), "its state stays finite");')

    def _check(self, variable: Variable) -> None:
        if variable.declaration is not None and variable.declaration.has_invariant():
            invariant = variable.declaration.get_invariant()
            holds = self.expressions.mask(invariant).text
            self._write(f'fail(frame, bits(~{holds}), "{" ".join(str(invariant).split())}");')

    def _observe(self) -> None:
        for variable in self.layout.having("observable"):
            value = self.expressions.as_number(self.expressions.inline(variable.name))
            self._write(f"{self._place(variable.name)} = {value.text};")

    def _bind_fixed_rows(self) -> None:
        code = "\n".join(
            self.sections["update"] + self.sections["events"] + self.sections["checks"]
        )
        rows = {f"p_{v.name}": v.row for v in self.layout.having("parameter", "internal")}
        first = self.layout.first_derived_row
        rows |= {name: first + int(name[1:]) for name in self.expressions.derived.values()}
        for name, row in rows.items():
            if re.search(rf"\b{name}\b", code):
                self._write(f"const Pack& {name} = fixed(frame, {row});")

    def _place(self, name: str) -> str:
        return f"pack(block[{self.layout.variables[name].row}])"

    def _body(self, body: Any) -> None:
        for statement in body.get_stmts():
            small, compound = statement.small_stmt, statement.compound_stmt
            if small is not None and small.assignment is not None:
                self._assignment(small.assignment)
            elif small is not None and small.declaration is not None:
                self._declaration(small.declaration)
            elif small is not None and small.function_call is not None:
                self._call(small.function_call)
            elif compound is not None and compound.if_stmt is not None:
                self._if(compound.if_stmt)
            elif compound is not None and compound.for_stmt is not None:
                self._for(compound.for_stmt)
            else:
                raise unsupported(statement, "`while` and `return`")

    def _declared_value(self, declaration: Any) -> Code:
        marks = declaration.get_decorators()
        self.expressions.homogeneous = PyNestMLLexer.DECORATOR_HOMOGENEOUS in marks
        value = self.expressions.number(declaration.get_expression())
        self.expressions.homogeneous = False
        return value

    def _declaration(self, declaration: Any) -> None:
        value = self._declared_value(declaration) if declaration.has_expression() else literal(0)
        for variable in declaration.get_variables():
            if variable.get_vector_parameter() is not None:
                raise unsupported(variable, "local vectors", "Declare it in the state block.")
            name = f"l{self._depth}_{variable.get_name()}"
            self._write(f"Pack {name} = {self.expressions.combine('{}', value, step=True).text};")
            self.expressions.locals[variable.get_name()] = Code(name, Varies.BY_STEP, stored=True)

    def _assignment(self, assignment: Any) -> None:
        target, value = assignment.lhs, self.expressions.number(assignment.rhs)
        compound = {
            "+": assignment.is_compound_sum,
            "-": assignment.is_compound_minus,
            "*": assignment.is_compound_product,
            "/": assignment.is_compound_quotient,
        }
        for operator in (symbol for symbol, used in compound.items() if used):
            old = self.expressions.variable(target)
            value = self.expressions.combine(f"({{}} {operator} {{}})", old, value)
        value = self.expressions.combine("{}", value, step=True)
        name = target.get_name()
        variable = None if name in self.expressions.locals else self.layout.variables[name]
        if variable is not None and variable.role != "state":
            raise unsupported(target, f"assigning to {name}", "Declare it in the state block.")
        if variable is None or not variable.length:
            self._store(self.expressions.variable(target).text, value)
        elif isinstance(place := self.expressions.element(target), str):
            self._store(place, value)
        else:
            where = (
                f"{self.expressions.lanes}, block + {variable.row}, {variable.length}, {place.text}"
            )
            self._write(f"scatter(frame, {where}, {value.text});")
        self.expressions.forget(name)

    def _store(self, place: str, value: Code) -> None:
        if self._mask is None:
            self._write(f"{place} = {value.text};")
        else:
            self._write(f"{place} = choose({self._mask.text}, {value.text}, {place});")

    def _call(self, call: Any) -> None:
        name, arguments = call.get_name(), call.get_args()
        if name == "integrate_odes":
            self._euler([str(argument) for argument in arguments] or list(self.layout.odes))
        elif name == "emit_spike" and (self.layout.is_synapse or not arguments):
            if self.layout.is_synapse and self.expressions.receiving is None:
                raise unsupported(call, "a synapse that emits outside onReceive")
            value = self.expressions.number(arguments[0]) if arguments else literal(1)
            mask = "Pack(0.0) == 0.0" if self._mask is None else self._mask.text
            self._write(f"emit(frame, {mask}, k, SPIKE, {value.text});")
        else:
            raise unsupported(call, f"the statement `{call}`")

    def _euler(self, names: list[str]) -> None:
        """Every equation reads old values: a new one is held back while any still needs the old."""
        step, odes = Code("Pack(frame.step_ms)", Varies.BY_CELL), self.layout.odes
        held: dict[str, Code] = {}
        for done, name in enumerate(names, 1):
            change = self.expressions.product([(step, 1), *self.expressions.factors(odes[name])])
            old = Code(self._place(name), Varies.BY_STEP, stored=True)
            held[name] = self.expressions.bind(self.expressions.combine("({} + {})", old, change))
            needed = set().union(*(self.expressions.used_by(odes[later]) for later in names[done:]))
            for ready in [variable for variable in held if variable not in needed]:
                self._store(self._place(ready), held.pop(ready))
                self.expressions.forget(ready)

    def _if(self, statement: Any) -> None:
        clauses = [statement.get_if_clause(), *statement.get_elif_clauses()]
        # All conditions are read before any branch can change what they test.
        tests = [self.expressions.bind(self.expressions.mask(c.get_condition())) for c in clauses]
        untaken: list[str] = []
        for clause, test in zip(clauses, tests, strict=True):
            condition = Code(f"({' & '.join([*untaken, test.text])})", Varies.BY_STEP, True)
            self._branch(condition, clause.get_stmts_body())
            untaken.append(f"~{test.text}")
        if statement.has_else_clause():
            condition = Code(f"({' & '.join(untaken)})", Varies.BY_STEP, True)
            self._branch(condition, statement.get_else_clause().get_stmts_body())

    def _branch(self, condition: Code, body: Any) -> None:
        mask = self._narrowed(condition)
        with self._scope(f"if (any({mask.text}))", mask):
            self._body(body)

    def _narrowed(self, condition: Code) -> Code:
        if self._mask is not None:
            condition = Code(f"({self._mask.text} & {condition.text})", Varies.BY_STEP, True)
        return self.expressions.bind(condition)

    def _for(self, loop: Any) -> None:
        """The end may differ between cells; the loop then runs until it has passed all of them."""
        start, end = (self.expressions.number(node) for node in (loop.start_from, loop.end_at))
        if start.number is None or start.number < 0 or loop.step != int(loop.step) or loop.step < 1:
            raise unsupported(loop, "loops other than from a fixed start in whole, rising steps")
        index, end = f"i_{loop.variable}", self.expressions.bind(end)
        self.expressions.loops.append(loop.variable)
        head = f"for (int {index} = {int(start.number)};; {index} += {int(loop.step)})"
        with self._scope(head, self._mask):
            mask = self._narrowed(Code(f"({end.text} > double({index}))", Varies.BY_STEP, True))
            self._write(f"if (not any({mask.text})) break;")
            with self._scope("", mask):
                self._body(loop.get_stmts_body())
        self.expressions.loops.pop()
