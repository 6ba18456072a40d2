"""Expressions as C++ on packs (templates/pack.h)."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum

from olf_nest.engine.codegen.idle import is_zero
from olf_nest.engine.codegen.layout import Layout
from olf_nest.engine.codegen.terms import number_of
from olf_nest.engine.codegen.tree import DRAWS, Call, Expr, Input, Name, Number, Op

_ON_PACKS = {"exp", "sin", "cos", "abs", "min", "max", "clip"}
_FROM_C = ("log10", "expm1", "tan", "sinh", "cosh", "tanh", "erf", "erfc")
_BY_LANE = {name: f"std::{name}" for name in (*_FROM_C, "ceil", "floor", "round", "trunc")} | {
    "ln": "std::log",
    "%": "std::fmod",
    "&": "bits_and",
    "|": "bits_or",
    "^": "bits_xor",
    "~": "bits_not",
    "<<": "shift_left",
    ">>": "shift_right",
}


class Varies(IntEnum):
    NEVER = 0
    BY_CELL = 1  # follows from parameters, so it is computed once and stored
    BY_STEP = 2


@dataclass(frozen=True)
class Code:
    text: str
    varies: Varies = Varies.BY_STEP
    is_mask: bool = False
    number: float | None = None
    stored: bool = False  # a name, with nothing to compute
    factors: str = ""  # "a, b" if this is a * b


def literal(number: float) -> Code:
    text = repr(float(number)).replace("inf", "INF").replace("nan", "NAN")
    return Code(f"Pack({text})", Varies.NEVER, number=float(number), stored=True)


RESOLUTION = Code("Pack(frame.step_ms)", Varies.BY_CELL)


class Expressions:
    """Prints expressions, moving whatever does not change in time into `derived`."""

    def __init__(self, layout: Layout, write: Callable[[str], None]) -> None:
        self.layout, self.model = layout, layout.model
        self.write = write
        self.derived: dict[str, str] = {}  # code -> name
        self.preparation: list[str] = []  # lines that the code of `derived` needs
        self.hoisting = False
        self.idle: set[str] = set()  # variables and ports to take as zero
        self.timestep = RESOLUTION
        self.locals: dict[str, Code] = {}
        self.local_vectors: dict[str, int] = {}
        self.counters: list[str] = []  # of the loops around this point, for their draws
        self.mask: Code | None = None  # the cells whose values matter at this point
        self.shared = self.in_function = False
        self.sites = self.shared_sites = self._names = 0
        self._inlines: dict[str, Code] = {}

    @property
    def lanes(self) -> str:
        return "ALL_LANES" if self.mask is None else f"bits({self.mask.text})"

    @property
    def cells(self) -> str:
        return "everyone()" if self.mask is None else self.mask.text

    def new_name(self) -> str:
        self._names += 1
        return f"x{self._names}"

    def bind(self, code: Code) -> Code:
        """Evaluate now, under a name."""
        name = self.new_name()
        self.write(f"const auto {name} = {code.text};")
        return Code(name, code.varies, code.is_mask, stored=True)

    def forget(self, assigned: str | None = None) -> None:
        """Drop the values of inline expressions that use a variable, or of all."""
        self._inlines = {
            name: code
            for name, code in self._inlines.items()
            if assigned is not None and assigned not in self.model.reads(Name(name))
        }

    def narrowed(self, condition: Code) -> Code:
        if self.mask is not None:
            condition = Code(f"({self.mask.text} & {condition.text})", is_mask=True)
        return self.bind(condition)

    @contextmanager
    def only_where(self, condition: Code, expr: Expr) -> Iterator[None]:
        """Keep the other cells out of calls and vectors, where they might never return or fail."""
        parts = self.model.reach(expr)
        if not any(isinstance(part, Call) or getattr(part, "index", None) for part in parts):
            yield
            return
        outer, known = self.mask, dict(self._inlines)
        self.mask = self.narrowed(condition)
        yield
        self.mask, self._inlines = outer, known

    def number(self, expr: Expr) -> Code:
        code = self.print(expr)
        return Code(f"choose({code.text}, 1.0, 0.0)", code.varies) if code.is_mask else code

    def test(self, expr: Expr) -> Code:
        code = self.print(expr)
        return code if code.is_mask else self.combine("({} != 0.0)", code, is_mask=True)

    def combine(self, form: str, *parts: Code, is_mask: bool = False, step: bool = False) -> Code:
        varies = Varies.BY_STEP if step else max(part.varies for part in parts)
        if varies is Varies.BY_STEP:
            parts = tuple(self._hoisted(part) for part in parts)
        texts = [part.text for part in parts]
        if form == "({} + {})" and varies is Varies.BY_STEP:
            for product, other in (parts[::-1], parts):
                if product.factors:
                    return Code(f"fused({product.factors}, {other.text})", varies)
        factors = ", ".join(texts) if form == "({} * {})" else ""
        return Code(form.format(*texts), varies, is_mask, factors=factors)

    def print(self, expr: Expr) -> Code:
        if isinstance(expr, Number):
            return literal(expr.value)
        if self.is_zero(expr):
            return Code("Pack(0.0)", self._varies(expr), stored=True)
        if isinstance(expr, Op) and expr.symbol in ("+", "-") and self.is_zero(expr.args[1]):
            # It must be grouped and rounded with its neighbours just as the sum would be.
            kept = self.number(expr.args[0])
            step = self._varies(expr.args[1]) is Varies.BY_STEP
            return Code(
                self.combine("{}", kept, step=step).text,
                max(kept.varies, self._varies(expr.args[1])),
            )
        if isinstance(expr, Name):
            return self._variable(expr)
        if isinstance(expr, Input):
            row, length = self.layout.input_row[expr.port], self.model.ports[expr.port].length
            if not length:
                return Code(self.layout.input(row), stored=True)
            return self._element("input", row, length, expr.index)
        if isinstance(expr, Call):
            return self._call(expr)
        if expr.symbol in ("*", "/", "negative"):
            return self.product(self.factors(expr))
        if expr.symbol in ("?", "not", "and", "or"):
            return self._logic(expr)
        return self._function(expr.symbol, [self.number(arg) for arg in expr.args])

    def is_zero(self, expr: Expr) -> bool:
        return is_zero(self.model, expr, self.idle)

    def _varies(self, expr: Expr) -> Varies:
        """Of an expression that is left out."""
        fixed = {one.name for one in self.model.having("parameter", "constant", "internal")}
        parts = list(self.model.reach(expr))
        changing = self.model.reads(expr) - fixed - self.model.inlines.keys()
        moves = any(isinstance(part, Input | Call) or part == Op("t") for part in parts)
        return Varies.BY_STEP if changing or moves else Varies.BY_CELL

    def factors(self, expr: Expr, power: int = 1) -> list[tuple[Code, int]]:
        """A product or quotient as its factors, each with the power 1 or -1."""
        if isinstance(expr, Op) and expr.symbol in ("*", "/"):
            sign = power if expr.symbol == "*" else -power
            return self.factors(expr.args[0], power) + self.factors(expr.args[1], sign)
        if isinstance(expr, Op) and expr.symbol == "negative":
            return [*self.factors(expr.args[0], power), (literal(-1), 1)]
        return [(self.number(expr), power)]

    def product(self, factors: list[tuple[Code, int]]) -> Code:
        """Constant factors first, so that they are stored as one and no division is left."""
        above = math.prod(c.number for c, p in factors if c.number is not None and p > 0)
        below = math.prod(c.number for c, p in factors if c.number is not None and p < 0)
        result = literal(above / below if below else above * math.inf)
        unknown = [factor for factor in factors if factor[0].number is None]
        for code, power in sorted(unknown, key=lambda factor: (factor[0].varies, -factor[1])):
            if result.number == 1 and power > 0:
                result = code
            else:
                result = self.combine("({} * {})" if power > 0 else "({} / {})", result, code)
        return result

    def vector(self, name: str) -> tuple[str, int, int]:
        if name in self.local_vectors:
            return name, 0, self.local_vectors[name]
        return self.layout.vector(name)

    def place(self, rows: str, row: int, length: int, index: Expr | None) -> str | None:
        """An element as C++, if it is the same one in all cells."""
        number = 0 if index is None else number_of(index)
        if number is not None and 0 <= number < max(1, length):
            return f"pack({rows}[{row + int(number)}])"
        if isinstance(index, Name) and f"i_{index.name}" in self.counters:
            return f"pack({rows}[{row} + inside(frame, i_{index.name}, {length})])"
        return None

    def _element(self, rows: str, row: int, length: int, index: Expr | None) -> Code:
        if (place := self.place(rows, row, length, index)) is not None:
            return Code(place, stored=True)
        assert index is not None
        form = f"gather(frame, {self.lanes}, {rows} + {row}, {length}, {{}})"
        return self.combine(form, self.number(index), step=True)

    def _variable(self, expr: Name) -> Code:
        name = expr.name
        if f"i_{name}" in self.counters:
            return Code(f"Pack(double(i_{name}))")
        if name in self.locals:
            return self.locals[name]
        if name in self.model.inlines:
            if name not in self._inlines:
                code = self.print(self.model.inlines[name])
                self._inlines[name] = self.bind(code) if code.varies is Varies.BY_STEP else code
            return self._inlines[name]
        variable = self.model.variables.get(name)
        if variable is None or variable.length or variable.role in ("state", "hidden"):
            return self._element(*self.vector(name), expr.index)
        if variable.role == "constant":
            return self.number(variable.value)
        text = f"p_{name}" if self.hoisting else self.layout.scalar(name)
        return Code(text, Varies.BY_CELL, stored=True)

    def _logic(self, expr: Op) -> Code:
        first = self.test(expr.args[0])
        opposite = self.combine("(~{})", first, is_mask=True)
        if expr.symbol == "not":
            return opposite
        with self.only_where(opposite if expr.symbol == "or" else first, expr.args[1]):
            second = (self.number if expr.symbol == "?" else self.test)(expr.args[1])
        if expr.symbol != "?":
            form = "({} & {})" if expr.symbol == "and" else "({} | {})"
            return self.combine(form, first, second, is_mask=True)
        with self.only_where(opposite, expr.args[2]):
            return self.combine("choose({}, {}, {})", first, second, self.number(expr.args[2]))

    def _function(self, name: str, args: list[Code]) -> Code:
        if name in ("t", "resolution", "timestep"):
            return {"t": Code("Wide(time)"), "timestep": self.timestep}.get(name, RESOLUTION)
        if name == "group":
            return Code(args[0].text, max(args[0].varies, Varies.BY_CELL))
        if name == "steps":
            return self.by_lane("whole_steps", args[0], RESOLUTION)
        if name == "//":  # a product with the reciprocal could fall just short of a whole number
            return self.combine("({} / {})", *args)
        if name == "**":
            return self._power(*args)
        if name in _ON_PACKS:
            return self.combine(f"{name}({', '.join(['{}'] * len(args))})", *args)
        if name in _BY_LANE:
            return self.by_lane(_BY_LANE[name], *args)
        if name == "random_poisson":
            return self.by_lane("poisson", args[0], self._draw("UNIFORM"))
        if name in DRAWS:
            draw = self._draw(name.removeprefix("random_").upper())
            spread = self.product([(args[1], 1), (draw, 1)])
            return spread if args[0].number == 0 else self.combine("({} + {})", args[0], spread)
        return self.combine(f"({{}} {name} {{}})", *args, is_mask=name not in "+-")

    def _call(self, call: Call) -> Code:
        args = [self.number(arg) for arg in call.args]
        site = self._site() if self.model.draws(call) else "0"
        given = "".join([", {}"] * len(args))
        form = f"f_{call.name}(frame, block, input, step, k, time, {site}, {self.cells}{given})"
        result = self.bind(self.combine(form, *args, step=True))
        for name in self.model.writes(call):
            self.forget(name)
        return result

    def _site(self) -> str:
        """Tells a draw apart from the others of its step."""
        self.sites += 1
        place = f"(site * 1000003 + {self.sites})" if self.in_function else f"{self.sites}ull"
        for counter in self.counters:
            place = f"({place} * 1000003 + {counter})"
        return place

    def _draw(self, law: str) -> Code:
        place = self._site()
        if self.shared and self.hoisting and not self.counters and self.mask is None:
            self.shared_sites += 1
            kept = f"k * SHARED_SITES + {self.shared_sites - 1}"
            return Code(f"shared_draw({law}, frame, {kept}, {place}, step)")
        keys = "SHARED_RANDOM_KEY" if self.shared else "RANDOM_KEY"
        return Code(f"draw({law}, {self.lanes}, block, {keys}, {place}, step)")

    def _power(self, base: Code, exponent: Code) -> Code:
        if exponent.number is not None and exponent.number.is_integer():
            times = int(exponent.number)
            if abs(times) <= 4:
                return self.product([(base, 1 if times > 0 else -1)] * abs(times))
        return self.by_lane("std::pow", base, exponent)

    def by_lane(self, function: str, *args: Code) -> Code:
        lanes = self.lanes if max(a.varies for a in args) is Varies.BY_STEP else "ALL_LANES"
        return self.combine(f"by_lane({lanes}, {function}, {', '.join(['{}'] * len(args))})", *args)

    def _hoisted(self, code: Code) -> Code:
        if not self.hoisting or code.varies is not Varies.BY_CELL or code.stored or code.is_mask:
            return code
        name = self.derived.setdefault(code.text, f"d{len(self.derived)}")
        return Code(name, Varies.BY_CELL, stored=True)
