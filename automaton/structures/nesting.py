"""What a structure takes over from the models that its elements hold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from automaton.errors import LimitError
from automaton.model.drawn import Deviate
from automaton.model.expressions import Expr, Parameter, walk
from automaton.model.laws import as_law
from automaton.model.printing import to_text
from automaton.model.system import System
from automaton.structures.elements import Element

_DEEPEST = 60  # each level takes a dozen of Python's frames


class Nesting(NamedTuple):
    """`nodes` are the structure's own, and one parameter of each name that its models have."""

    models: tuple[System, ...]
    depth: int
    nodes: list[Expr]
    presets: dict[str, Any]

    @classmethod
    def of(cls, holders: Sequence[Element], time_unit: str, own: list[Expr]) -> "Nesting":
        direct = {e.model: e for e in reversed(holders) if e.model is not None}
        shared = {x.name: (x, _meaning(x, None)) for x in own if isinstance(x, Parameter)}
        nodes, presets, models = list(own), dict[str, Any](), dict[System, None]()
        deviates: dict[str, Deviate] = {}
        for model, element in reversed(direct.items()):
            if model.time_unit != time_unit:
                raise element.error(
                    f'has a model that counts time in "{model.time_unit}", but the whole does so '
                    f'in "{time_unit}"\n  Give both the same time_unit=.'
                )
            models |= dict.fromkeys([*model.models, model])
            for name, deviate in model.deviates.items():
                if str(deviates.setdefault(name, deviate).uncertainty) != str(deviate.uncertainty):
                    raise element.error(
                        f'has a model in which "{deviate.owner}" has another law than at '
                        f"{deviates[name].location}\n  Data are shared, so give each its own name."
                    )
            for name, parameter in model.parameters.items():
                # A file that is loaded twice declares each of its parameters twice.
                meaning = _meaning(parameter, model.origin.presets.get(name))
                if name not in shared:
                    nodes.append(parameter)
                first, agreed = shared.setdefault(name, (parameter, meaning))
                if meaning != agreed:
                    raise element.error(
                        f'has a model in which "{name}" is {meaning}, but at {first.location} it '
                        f"is {agreed}\n  Parameters are shared, so give each its own name."
                    )
                if name in model.origin.presets:
                    presets[name] = model.origin.presets[name]
        depth = max((model.depth + 1 for model in direct), default=0)
        if depth > _DEEPEST:
            raise LimitError(f"models may be nested {_DEEPEST} deep, and no deeper")
        return cls(tuple(models), depth, [*nodes, *deviates.values()], presets)


def _meaning(parameter: Parameter, preset: Any) -> str:
    given = parameter.uncertainty
    law = "" if given is None else f" with the uncertainty {as_law(given, 'uncertainty=')}"
    if preset is not None:
        return str(preset).removesuffix(".0") + law
    return to_text(_unlabelled(parameter.args[0]), longest=10**9) + law


def _unlabelled(root: Expr) -> Expr:
    """Two expressions may differ behind one label."""
    plain: dict[Expr, Expr] = {}
    for node in walk([root], lambda x: isinstance(x, Parameter)):
        is_leaf = isinstance(node, Parameter) or not node.args
        plain[node] = node if is_leaf else node.with_operands([plain[x] for x in node.args])
    return plain[root]
