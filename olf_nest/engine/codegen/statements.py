"""Statements as C++ on packs. A branch becomes a mask on its assignments."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from olf_nest.engine.codegen import tree
from olf_nest.engine.codegen.expressions import Code, Expressions
from olf_nest.engine.codegen.layout import Layout
from olf_nest.engine.codegen.solvers import Solvers


class Statements:
    """Writes into `lines`."""

    def __init__(self, layout: Layout, euler: bool) -> None:
        self.layout, self.model, self.euler = layout, layout.model, euler
        self.lines: list[str] = []
        self.code = Expressions(layout, self.write)
        self.solvers = Solvers(self.code, lambda head, tail: self.scope(head, self.code.mask, tail))
        self.announced: set[str] = set()  # variables whose flag `has_NAME` a store sets
        self.busy: list[str] = []  # the lines that lie outside branches
        self._depth = 0
        self._running: str | None = None  # the cells that have not returned

    def write(self, line: str) -> None:
        self.lines.append("  " * self._depth + line)
        if self.code.mask is None:
            self.busy.append(line)

    @contextmanager
    def scope(self, head: str, mask: Code | None, tail: str = "") -> Iterator[None]:
        code = self.code
        outer = code.mask, dict(code.locals)
        self.write(f"{head} {{".strip())
        self._depth += 1
        code.mask = mask
        code.forget()
        yield
        code.forget()
        code.mask, code.locals = outer
        self._depth -= 1
        self.write(f"}}{tail}")

    def block(self, body: tree.Body, head: str = "") -> None:
        """A body that `return` may leave. A function has its result in `result`."""
        with self.scope(head, self.code.mask):
            if any(isinstance(part, tree.Return) for part in tree.walk(body)):
                self._running = self.code.new_name()
                self.write(f"Mask {self._running} = {self.code.cells};")
                self.code.mask = Code(self._running, is_mask=True)
            self._body(body)
            self._running = None

    def branch(self, condition: Code, body: tree.Body, outermost: bool = False) -> None:
        mask = self._live(self.code.narrowed(condition))
        with self.scope(f"if (any({mask.text}))", mask):
            self.block(body) if outermost else self._body(body)

    def new_values(self, names: Sequence[str]) -> Iterable[tuple[str, Code]]:
        return (self.solvers.euler if self.euler else self.solvers.precise)(names)

    def store(self, target: tree.Name, value: Code) -> None:
        code = self.code
        if target.name in self.announced:
            self.write(f"has_{target.name} = true;")
        place = code.locals[target.name].text if target.name in code.locals else None
        if place is None:
            rows, row, length = code.vector(target.name)
            place = code.place(rows, row, length, target.index)
        if place is None:
            assert target.index is not None
            index = code.combine("{}", code.number(target.index), step=True).text
            where = f"{code.lanes}, {rows} + {row}, {length}, {index}"
            self.write(f"scatter(frame, {where}, {value.text});")
        elif code.mask is None:
            self.write(f"{place} = {value.text};")
        else:
            self.write(f"{place} = choose({code.mask.text}, {value.text}, {place});")
        code.forget(target.name)

    def value(self, expr: tree.Expr, shared: bool = False) -> Code:
        self.code.shared = shared
        value = self.code.combine("{}", self.code.number(expr), step=True)
        self.code.shared = False
        return value

    def _live(self, mask: Code) -> Code:
        return Code(f"({mask.text} & {self._running})", is_mask=True) if self._running else mask

    def _body(self, body: tree.Body) -> None:
        for statement in body:
            self.statement(statement)

    def statement(self, statement: tree.Statement) -> None:
        code = self.code
        match statement:
            case tree.Assign(target, _) if target.name in code.idle:
                pass
            case tree.Assign(target, value):
                self.store(target, self.value(value))
            case tree.Declare(name, value, 0, shared):
                kind = "Wide" if name in self.layout.wide else "Pack"
                self.write(f"{kind} {name} = {self.value(value, shared).text};")
                code.locals[name] = Code(name, stored=True)
            case tree.Declare(name, value, length, shared):
                self.write(f"{'Wide' * (name in self.layout.wide)}Row {name}[{length}];")
                self.fill(name, 0, length, value, shared)
                code.local_vectors[name] = length
            case tree.If():
                self._if(statement)
            case tree.Count():
                self._count(statement)
            case tree.While():
                self._while(statement)
            case tree.Integrate(names):
                names = tuple(name for name in names if name not in code.idle)
                for name, new in self.new_values([n for n in names if n not in self.model.kernels]):
                    self.store(tree.Name(name), new)
                flags = (name + tree.ADVANCED for name in names)
                used = (tree.Name(flag) for flag in flags if flag in self.model.variables)
                self.block(tuple(tree.Assign(flag, tree.ONE) for flag in used))
            case tree.Emit(value):
                self.write(f"emit(frame, {code.cells}, k, SPIKE, {self.value(value).text});")
            case tree.Return(value):
                if code.in_function:
                    self.write(f"result = choose({code.cells}, {self.value(value).text}, result);")
                self.write(f"{self._running} = {self._running} & ~{code.cells};")
            case tree.Evaluate(call):
                code.print(call)
            case tree.Print(parts):
                self._print(parts)

    def fill(self, rows: str, row: int, length: int, value: tree.Expr, shared: bool) -> None:
        """Each element of a vector gets draws of its own."""
        if not length:
            self.write(f"pack({rows}[{row}]) = {self.value(value, shared).text};")
            return
        self.code.counters.append("j")
        with self.scope(f"for (int j = 0; j < {length}; ++j)", self.code.mask):
            self.write(f"pack({rows}[{row} + j]) = {self.value(value, shared).text};")
        self.code.counters.pop()

    def _if(self, statement: tree.If) -> None:
        # All conditions are read before any branch can change what they test.
        tests, untaken = [], "everyone()"
        for condition, _ in statement.branches:
            with self.code.only_where(Code(untaken, is_mask=True), condition):
                test = self.code.bind(self.code.test(condition)).text
            first = untaken == "everyone()"
            tests.append(test if first else f"({untaken} & {test})")
            untaken = f"(~{test})" if first else f"({untaken} & ~{test})"
        bodies = [*(body for _, body in statement.branches), statement.otherwise]
        for test, body in zip([*tests, untaken], bodies, strict=True):
            if body:
                self.branch(Code(test, is_mask=True), body)

    def _count(self, loop: tree.Count) -> None:
        """The end may differ between cells; the loop then runs until it has passed all of them."""
        code, index = self.code, f"i_{loop.name}"
        end = code.bind(code.number(loop.end))
        code.counters.append(index)
        first_line = len(self.lines)
        with self.scope(f"for (int {index} = {loop.start};; {index} += {loop.step})", code.mask):
            mask = self._live(code.narrowed(Code(f"({end.text} > double({index}))", is_mask=True)))
            self.write(f"if (not any({mask.text})) break;")
            with self.scope("", mask):
                self._body(loop.body)
        code.counters.pop()
        self._copy_fixed_rows(first_line)
        if loop.name in code.locals:  # the compiler drops this unless it is read
            last = f"past_the_end({end.text}, {loop.start}, {loop.step})"
            self.store(tree.Name(loop.name), Code(last))

    def _copy_fixed_rows(self, first_line: int) -> None:
        """For the lines from this one on, so that a loop can keep them in registers."""
        used = set(re.findall(r"[\w$]+", "\n".join(self.lines[first_line:])))
        fixed = [f"p_{one.name}" for one in self.model.having("parameter", "internal")]
        copies = [f"{n} = {n}" for n in (*fixed, *self.code.derived.values()) if n in used]
        if copies and self.code.hoisting:
            head = f"[&, {', '.join(copies)}]() __attribute__((always_inline)) {{"
            self.lines.insert(first_line, head)
            self.write("}();")

    def _while(self, loop: tree.While) -> None:
        code = self.code
        going, turn = code.new_name(), code.new_name()
        self.write(f"Mask {going} = {code.cells} & in_use(frame);")
        code.counters.append(turn)
        mask = self._live(Code(going, is_mask=True))
        with self.scope(f"for (long {turn} = 0;; ++{turn})", mask):
            self.write(f"{going} = {mask.text} & {code.test(loop.condition).text};")
            self.write(f"if (not any({going}) or endless(frame, {going}, {turn})) break;")
            self._body(loop.body)
        code.counters.pop()

    def _print(self, parts: Sequence[str | tree.Expr]) -> None:
        form, values = "", ""
        for part in parts:
            if isinstance(part, str):
                form += part.replace("%", "%%")
            elif isinstance(part, tree.Op) and part.symbol == "text":
                form += "%s"
                values += f", strings[int({self.code.bind(self.value(part.args[0])).text}[lane])]"
            else:
                form += "%g"
                values += f", double({self.code.bind(self.value(part)).text}[lane])"
        printing = f"std::printf({json.dumps(form)}{values}); std::fflush(stdout);"
        lanes = f"{self.code.lanes} & used_lanes(frame)"
        self.write(f"for_lanes({lanes}, [&](int lane) {{ {printing} }});")
