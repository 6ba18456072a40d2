"""Which variables stay double in single precision: times and counters, which would lose digits."""

from typing import Any

from olf_nest.engine.codegen import tree
from olf_nest.engine.codegen.tree import Expr, Name, Op

_KEEPING = ("+", "-", "*", "/", "//", "%", "negative", "group", "min", "max", "abs", "clip")
_ROUNDING = ("floor", "ceil", "round", "trunc", "steps")
_BOUNDING = ("?", "%", "group", "min", "max", "clip")
_STEPS = (Op("resolution"), Op("timestep"))
_MEETING = ("+", "-", "<", "<=", ">", ">=", "==", "!=")


def wide_variables(model: tree.Model) -> set[str]:
    """Those that count, those that take a value from `t`, and the parameters that meet either."""
    changing = {variable.name for variable in model.having("state", "hidden")}
    everything = [model.bodies, model.conditions, list(model.odes.values())]
    parts = list(model.reach(everything))
    assigned = [(p.target.name, p.value) for p in parts if isinstance(p, tree.Assign)]
    assigned += [(p.name, p.value) for p in parts if isinstance(p, tree.Declare)]
    wide = {name for name, change in model.odes.items() if not model.reads(change) & changing}
    wide |= _counters(model, parts) & changing

    def is_wide(expr: Expr) -> bool:
        if isinstance(expr, Name):
            inline = model.inlines.get(expr.name)
            return expr.name in wide if inline is None else is_wide(inline)
        if not isinstance(expr, Op):
            return False
        if expr.symbol == "?":
            return any(map(is_wide, expr.args[1:]))
        keeps = expr.symbol in (*_KEEPING, *_ROUNDING)
        return expr == tree.TIME or (keeps and any(map(is_wide, expr.args)))

    while more := {name for name, value in assigned if is_wide(value)} - wide:
        wide |= more
    for part in parts:
        if isinstance(part, Op) and part.symbol in _MEETING and any(map(is_wide, part.args)):
            named = (arg.name for arg in part.args if isinstance(arg, Name))
            wide |= {name for name in named if name in model.variables and name not in changing}
    return wide


def _counters(model: tree.Model, parts: list[Any]) -> set[str]:
    """Variables to which steady amounts are added, in any branch and within any bounds."""
    meaning = {one.name: one.value for one in model.having("internal", "constant")} | model.inlines
    meaning |= {part.name: part.value for part in parts if isinstance(part, tree.Declare)}
    assignments = [part for part in parts if isinstance(part, tree.Assign)]
    every_step = {part for part in model.reach(model.update) if isinstance(part, tree.Assign)}
    parameters = {one.name for one in model.having("parameter")}

    def leaves(expr: Expr, within: frozenset[str] = frozenset()) -> list[Expr]:
        """What a value is made of, leaving out the conditions that choose between values."""
        if isinstance(expr, Name) and expr.name in meaning.keys() - within:
            return leaves(meaning[expr.name], within | {expr.name})
        if isinstance(expr, Op) and expr.symbol in (*_KEEPING, "?"):
            return [leaf for arg in expr.args[expr.symbol == "?" :] for leaf in leaves(arg, within)]
        return [expr]

    def counts(assignment: tree.Assign) -> bool:
        """A parameter that is added only at events, as in a reset, does not count."""
        terms = _terms(assignment.value)
        others = [leaf for term, _ in terms if term != assignment.target for leaf in leaves(term)]
        set_by_user = [x for x in others if isinstance(x, Name) and x.name in parameters]
        steps = [leaf for leaf in others if leaf in _STEPS]
        steady = all(isinstance(x, tree.Number) or x in (*steps, *set_by_user) for x in others)
        often = not set_by_user or bool(steps) or assignment in every_step
        return steady and often and (assignment.target, True) in terms

    return {one.target.name for one in assignments if counts(one)}


def _terms(value: Expr, in_sum: bool = False) -> list[tuple[Expr, bool]]:
    """What is added, chosen or bounded to give the value, and whether each is part of a sum."""
    if not isinstance(value, Op) or value.symbol not in ("+", "-", *_BOUNDING):
        return [(value, in_sum)]
    in_sum |= value.symbol in ("+", "-")
    return [term for arg in value.args[value.symbol == "?" :] for term in _terms(arg, in_sum)]
