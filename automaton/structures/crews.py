"""How a limited number of crews shares its effort among the repairs that wait."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from automaton.errors import UsageError, suggest
from automaton.model.expressions import Constant, Expr, Operand, as_expr, maximum, minimum
from automaton.structures.blocks import Block
from automaton.structures.elements import Element, elements_in


@dataclass(frozen=True)
class Crews:
    """Each entry of `priority` is a block, a name, or a list of those that rank alike."""

    count: Operand
    priority: tuple[Any, ...] = ()

    def ranks(self, elements: Iterable[Element]) -> dict[Element, int]:
        named, ranks = {element.name: element for element in elements}, dict[Element, int]()
        for rank, entry in enumerate(self.priority):
            for member in entry if isinstance(entry, list | tuple | set) else [entry]:
                own = elements_in(member) if isinstance(member, Block) else [member]
                for name in map(str, own):
                    if name not in named:
                        raise UsageError(
                            f'priority= names "{name}", which is no element. {suggest(name, named)}'
                        )
                    ranks.setdefault(named[name], rank)
        return ranks

    def efforts(
        self, jobs: Mapping[Element, Expr], ranks: Mapping[Element, int]
    ) -> dict[Element, Expr]:
        """The speed of each one's repair. A rank shares what those before it leave."""
        classes: dict[int, list[Element]] = defaultdict(list)
        for element in jobs:
            classes[ranks.get(element, len(self.priority))].append(element)
        free, found = as_expr(self.count, "crews="), dict[Element, Expr]()
        for _, members in sorted(classes.items()):
            waiting = sum((jobs[element] for element in members), Constant(0))
            found |= dict.fromkeys(members, minimum(1, free / waiting))
            free = maximum(0, free - waiting)
        return found
