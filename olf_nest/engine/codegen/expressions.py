"""NESTML expressions as C++ on packs (templates/pack.h)."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import astropy.units
from pynestml.codegeneration.nest_unit_converter import NESTUnitConverter
from pynestml.meta_model.ast_simple_expression import ASTSimpleExpression
from pynestml.symbols.predefined_units import PredefinedUnits

from olf_nest.engine.codegen.layout import Layout, unsupported

_ON_PACKS = {"exp", "sin", "cos", "abs", "min", "max", "clip"}
_BY_LANE = {"ln": "log", "log10": "log10", "expm1": "expm1"} | {
    name: name
    for name in ("tan", "sinh", "cosh", "tanh", "erf", "erfc", "ceil", "floor", "round", "pow")
}
_LAWS = {"random_normal": "NORMAL", "random_uniform": "UNIFORM"}


class Varies(IntEnum):
    NEVER = 0
    BY_CELL = 1  # follows from parameters, so it is computed once and stored
    BY_STEP = 2


@dataclass(frozen=True)
class Code:
    text: str
    varies: Varies
    is_mask: bool = False
    number: float | None = None
    stored: bool = False  # a name, with nothing to compute
    factors: str = ""  # "a, b" if this is a * b


def literal(number: float) -> Code:
    text = repr(float(number)).replace("inf", "INF")
    return Code(f"Pack({text})", Varies.NEVER, number=float(number), stored=True)


class Expressions:
    """Prints expressions, moving whatever does not change in time into `derived`."""

    def __init__(self, layout: Layout, write: Callable[[str], None]) -> None:
        self.layout = layout
        self.write = write
        self.derived: dict[str, str] = {}  # code -> name
        self.hoisting = False
        self.locals: dict[str, Code] = {}
        self.loops: list[str] = []
        self.receiving: str | None = None
        self.lanes = "ALL_LANES"  # those whose values matter at this point of the program
        self.homogeneous = False
        self.sites = self.shared_sites = self._names = 0
        self._inlines: dict[str, Code] = {}

    def bind(self, code: Code) -> Code:
        """Evaluate now, under a name."""
        self._names += 1
        self.write(f"const {'Mask' if code.is_mask else 'Pack'} x{self._names} = {code.text};")
        return Code(f"x{self._names}", code.varies, code.is_mask, stored=True)

    def forget(self, assigned: str | None = None) -> None:
        """Drop the values of inline expressions that use a variable, or of all."""
        self._inlines = {
            name: code
            for name, code in self._inlines.items()
            if assigned is not None and assigned not in self.used_by(self.layout.inlines[name])
        }

    def number(self, node: Any) -> Code:
        return self.as_number(self.print(node))

    def as_number(self, code: Code) -> Code:
        return Code(f"choose({code.text}, 1.0, 0.0)", code.varies) if code.is_mask else code

    def mask(self, node: Any) -> Code:
        code = self.print(node)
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

    def print(self, node: Any) -> Code:
        if isinstance(node, ASTSimpleExpression):
            return self._simple(node)
        if node.is_ternary_operator():
            yes, no = self.number(node.if_true), self.number(node.if_not)
            return self.combine("choose({}, {}, {})", self.mask(node.condition), yes, no)
        if node.is_logical_not:
            return self.combine("(~{})", self.mask(node.expression), is_mask=True)
        operator = _operator(node)
        if operator in ("*", "/", "negative"):
            return self.product(self.factors(node))
        if operator in ("", "positive"):
            return self.print(node.expression)
        if operator in ("and", "or"):
            form = "({} & {})" if operator == "and" else "({} | {})"
            return self.combine(form, self.mask(node.lhs), self.mask(node.rhs), is_mask=True)
        if operator not in ("+", "-", "**", "%", "<", "<=", ">", ">=", "==", "!="):
            raise unsupported(node, f"the operator in `{node}`")
        left, right = self.number(node.lhs), self.number(node.rhs)
        if operator == "**":
            return self._power(left, right)
        if operator == "%":
            return self._by_lane("fmod", left, right)
        return self.combine(f"({{}} {operator} {{}})", left, right, is_mask=operator not in "+-")

    def factors(self, node: Any, power: int = 1) -> list[tuple[Code, int]]:
        """A product or quotient as its factors, each with the power 1 or -1."""
        if isinstance(node, ASTSimpleExpression):
            if node.is_variable() and node.variable.get_name() == self.receiving:
                # A spike port is a rate, so `port * 1 s` is the weight that has arrived.
                port = Code(f"in_{self.receiving}", Varies.BY_STEP, stored=True)
                return [(port, power), (literal(1000.0), -power)]
        elif not (node.is_ternary_operator() or node.is_logical_not):
            operator = _operator(node)
            if operator in ("*", "/"):
                sign = power if operator == "*" else -power
                return self.factors(node.lhs, power) + self.factors(node.rhs, sign)
            if operator in ("", "negative"):
                return self.factors(node.expression, power) + [(literal(-1), 1)] * bool(operator)
        return [(self.number(node), power)]

    def product(self, factors: list[tuple[Code, int]]) -> Code:
        """Constant factors first, so that they are stored as one and no division is left."""
        above = math.prod(c.number for c, p in factors if c.number is not None and p > 0)
        below = math.prod(c.number for c, p in factors if c.number is not None and p < 0)
        result = literal(above / below if below else math.inf)
        unknown = [factor for factor in factors if factor[0].number is None]
        for code, power in sorted(unknown, key=lambda factor: (factor[0].varies, -factor[1])):
            if result.number == 1 and power > 0:
                result = code
            else:
                result = self.combine("({} * {})" if power > 0 else "({} / {})", result, code)
        return result

    def variable(self, node: Any) -> Code:
        name = node.get_name()
        if node.get_differential_order() or node.get_delay_parameter() is not None:
            raise unsupported(node, f"`{node}` in an expression")
        if name in self.loops:
            return Code(f"Pack(double(i_{name}))", Varies.BY_STEP)
        if name in self.locals:
            return self.locals[name]
        if name in self.layout.inlines:
            return self.inline(name)
        if name in self.layout.variables:
            return self._stored(node)
        if name in self.layout.ports:
            if name != self.receiving:
                fix = f"Add its weight to a state variable in onReceive({name})."
                raise unsupported(node, "a spike port outside its onReceive block", fix)
            return Code(f"(in_{name} * 0.001)", Varies.BY_STEP)
        if name == "t":
            return Code("Pack(time)", Varies.BY_STEP)
        if name in ("e", "pi"):
            return literal(getattr(math, name))
        return literal(_unit_factor(name))

    def inline(self, name: str) -> Code:
        if name not in self._inlines:
            outer, self.locals = self.locals, {}
            code = self.print(self.layout.inlines[name])
            self.locals = outer
            self._inlines[name] = self.bind(code) if code.varies is Varies.BY_STEP else code
        return self._inlines[name]

    def element(self, node: Any) -> str | Code:
        """A vector's element: its C++ place if all cells use one, else each cell's index."""
        variable, index = self.layout.variables[node.get_name()], node.get_vector_parameter()
        if str(index) in self.loops:
            return f"pack(block[{variable.row} + inside(frame, i_{index}, {variable.length})])"
        return self.number(index)

    def _stored(self, node: Any) -> Code:
        variable = self.layout.variables[node.get_name()]
        if variable.role == "constant":
            return self.number(variable.declaration.get_expression())
        if variable.role != "state":
            text = f"p_{variable.name}" if self.hoisting else f"pack(block[{variable.row}])"
            return Code(text, Varies.BY_CELL, stored=True)
        if not variable.length:
            return Code(f"pack(block[{variable.row}])", Varies.BY_STEP, stored=True)
        place = self.element(node)
        if isinstance(place, str):
            return Code(place, Varies.BY_STEP, stored=True)
        form = f"gather(frame, {self.lanes}, block + {variable.row}, {variable.length}, {{}})"
        return self.combine(form, place, step=True)

    def _simple(self, node: Any) -> Code:
        if node.is_function_call():
            return self._call(node.get_function_call())
        if node.is_numeric_literal():
            unit = node.unitType if hasattr(node, "unitType") and node.unitType else node.variable
            factor = 1.0 if unit is None else _unit_factor(str(unit))
            return literal(node.get_numeric_literal() * factor)
        if node.is_inf_literal:
            return literal(math.inf)
        if node.is_boolean_true or node.is_boolean_false:
            return literal(node.is_boolean_true)
        if node.is_variable():
            return self.variable(node.variable)
        raise unsupported(node, "strings")

    def _call(self, call: Any) -> Code:
        name, arguments = call.get_name(), [self.number(a) for a in call.get_args()]
        step = Code("Pack(frame.step_ms)", Varies.BY_CELL)
        if name in ("resolution", "timestep"):
            return step
        if name == "steps":
            return self._by_lane("round", self.product([(arguments[0], 1), (step, -1)]))
        if name in _ON_PACKS:
            return self.combine(f"{name}({', '.join(['{}'] * len(arguments))})", *arguments)
        if name in _BY_LANE:
            return self._by_lane(_BY_LANE[name], *arguments)
        if name in _LAWS:
            scaled = self.product([(arguments[1], 1), (self._draw(_LAWS[name]), 1)])
            offset = arguments[0]
            return scaled if offset.number == 0 else self.combine("({} + {})", offset, scaled)
        raise unsupported(call, f"the function {name}()", "An inline expression may replace it.")

    def _draw(self, law: str) -> Code:
        self.sites += 1
        place = f"{self.sites}ull"
        for name in self.loops:
            place = f"({place} * 1000003 + i_{name})"
        if self.homogeneous and self.hoisting and not self.loops and self.lanes == "ALL_LANES":
            self.shared_sites += 1
            kept = f"frame.shared_draws[k * SHARED_SITES + {self.shared_sites - 1}]"
            text = f"shared_draw({law}, frame, {kept}, {place}, step)"
        else:
            keys = "SHARED_RANDOM_KEY" if self.homogeneous else "RANDOM_KEY"
            text = f"draw({law}, {self.lanes}, block[{keys}], {place}, step)"
        return Code(text, Varies.BY_STEP)

    def _power(self, base: Code, exponent: Code) -> Code:
        if exponent.number is not None and exponent.number.is_integer():
            times = int(exponent.number)
            if abs(times) <= 4:
                return self.product([(base, 1 if times > 0 else -1)] * abs(times))
        return self._by_lane("pow", base, exponent)

    def _by_lane(self, function: str, *arguments: Code) -> Code:
        lanes = self.lanes if max(a.varies for a in arguments) is Varies.BY_STEP else "ALL_LANES"
        places = ", ".join(["{}"] * len(arguments))
        return self.combine(f"by_lane({lanes}, std::{function}, {places})", *arguments)

    def _hoisted(self, code: Code) -> Code:
        if not self.hoisting or code.varies is not Varies.BY_CELL or code.stored or code.is_mask:
            return code
        name = self.derived.setdefault(code.text, f"d{len(self.derived)}")
        return Code(name, Varies.BY_CELL, stored=True)

    def used_by(self, node: Any) -> set[str]:
        """The names that an expression reads, also by way of inline expressions."""
        # From its text, because NESTML's get_variables() skips the arguments of functions.
        names, inlines = set(re.findall(r"[A-Za-z_][\w$]*", str(node))), self.layout.inlines
        return names.union(*(self.used_by(inlines[name]) for name in names & set(inlines)))


def _operator(node: Any) -> str:
    """The symbol of a binary operator, the name of a unary one, or "" for parentheses."""
    if node.unary_operator is not None:
        return {"-": "negative", "+": "positive"}.get(str(node.unary_operator).strip(), "~")
    return "" if node.binary_operator is None else str(node.binary_operator).strip()


def _unit_factor(name: str) -> float:
    """The size of a unit in NEST's system of ms, mV, pA, nS and pF."""
    known = PredefinedUnits.get_unit(name) if PredefinedUnits.is_unit(name) else None
    unit = astropy.units.Unit(name.replace(" ", "")) if known is None else known.get_unit()
    if unit.physical_type == "frequency":
        return float(f"{unit.to(astropy.units.ms**-1):.15g}")
    return float(f"{float(NESTUnitConverter.get_factor(unit)):.15g}")
