"""Turns a PRISM ctmc into an ordinary model. Nothing in the file is ever run as Python.

Each update of a command becomes a rule. Commands that share an action become one rule for each
way to pick a command from every module that knows the action, with their rates multiplied.
"""

import json
import math
import os
import re
from dataclasses import replace
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from automaton.errors import LimitError, ModelError, suggest
from automaton.formats import files
from automaton.formats.prism import syntax
from automaton.formats.prism.properties import PropertyReader, define_label
from automaton.formats.prism.scope import Renaming, Scope, Typed, place
from automaton.formats.prism.words import NOTE
from automaton.formats.source import Source
from automaton.model.expressions import (
    Constant,
    Expr,
    Variable,
    all_of,
    any_of,
    parameters_in,
    where,
)
from automaton.model.location import Location, reading
from automaton.model.model import Model
from automaton.model.rules import Rule

MOST_RULES = 100_000


class _Module(NamedTuple):
    name: str
    body: list[Any]
    renaming: Renaming


class _Choice(NamedTuple):
    """One update of one command."""

    where: Location
    guard: Expr
    rate: Expr | None
    assignments: dict[Variable, Expr]


def read(path: str) -> Source:
    data = files.read_bytes(path)
    text = files.decode(data)
    tree = syntax.parse(text, "model", Location(path, 1))
    if not any(child.data == "model_type" for child in tree.children):
        raise ModelError(
            f"{path}:1: the file names no model type, which means mdp; only ctmc is supported"
        )

    def make(fails_when: str, properties: files.PathLike) -> Model:
        try:
            return _Reader(tree, path, _note(text, path)).model(fails_when, os.fspath(properties))
        except RecursionError:
            raise LimitError(
                f"{path}: constants or formulas are defined through too many others"
            ) from None

    return Source(path, data, make, {"fails_when": "", "properties": ""})


def _note(text: str, path: str) -> dict[str, Any]:
    found = re.search(rf"^{re.escape(NOTE)}(.*)", text, re.M)
    try:
        note = dict(json.loads(found[1])) if found else {}
        tables = {
            key: {str(a): str(b) for a, b in note.get(key, {}).items()}
            for key in ("causes", "names", "rewards", "labels")
        }
    except (ValueError, TypeError, AttributeError):
        raise ModelError(
            f'{path}: the comment that begins "{NOTE}" is damaged; delete it'
        ) from None
    return note | tables


def _total(terms: list[Expr]) -> Expr:
    return sum(terms[1:], terms[0]) if terms else Constant(0)


class _Reader:
    def __init__(self, tree: Any, path: str, note: dict[str, Any]) -> None:
        self._path, self._note, self._scope = path, note, Scope(note["names"])
        self._parts = tree.children
        self._variables: dict[
            str, tuple[Variable, str, str | None]
        ] = {}  # with its type and its module
        for part in self._each("constant", "rate_constant", "formula"):
            self._scope.declare(part, path)
        self._modules = self._read_modules()
        for part in self._each("global"):
            self._declare(part.children[0], None)
        for module in self._modules:
            for part in (part for part in module.body if part.data == "variable"):
                self._declare(part, module)
        if not self._variables:
            raise ModelError(f"{path} declares no variable")
        self._scope.check_formulas()

    def _each(self, *kinds: str) -> list[Any]:
        return [part for part in self._parts if part.data in kinds]

    def _read_modules(self) -> list[_Module]:
        bodies = {str(part.children[0]): part.children[1:] for part in self._each("module")}
        modules: dict[str, _Module] = {}
        for part in self._each("module", "renamed"):
            name, where = str(part.children[0]), place(part, self._path)
            if name in modules:
                raise where.error(f'there are two modules named "{name}"')
            if part.data == "module":
                modules[name] = _Module(name, bodies[name], {})
                continue
            base, *pairs = map(str, part.children[1:])
            if base not in bodies:
                raise where.error(
                    f'there is no module "{base}" with commands of its own to rename. '
                    f"{suggest(base, bodies)}"
                )
            if len(set(pairs[::2])) < len(pairs[::2]):
                raise where.error("a name is renamed twice")
            modules[name] = _Module(
                name, bodies[base], dict(zip(pairs[::2], pairs[1::2], strict=True))
            )
        return list(modules.values())

    def _declare(self, tree: Any, module: _Module | None) -> None:
        renaming, (name, kind, start), where = (
            module.renaming if module else {},
            tree.children,
            place(tree, self._path),
        )
        name = renaming.get(name, str(name))
        self._scope.claim(name, where)
        if kind == "double":
            raise where.error(f'the variable "{name}" cannot be a double')
        bounds: list[Any] = [0, 1] if kind == "bool" else [None, None]
        if not isinstance(kind, str):
            bounds, kind = (
                [self._scope.read(end, "int", self._path, renaming) for end in kind.children],
                "int",
            )
        first = (
            self._scope.read(start, str(kind), self._path, renaming)
            if start is not None
            else 0
            if bounds[0] is None
            else bounds[0]
        )
        with reading(where):
            variable = Variable(
                self._note["names"].get(name, name), first, low=bounds[0], high=bounds[1]
            )
        self._variables[name] = variable, str(kind), module.name if module else None
        self._scope.known[name] = Typed(variable == 1 if kind == "bool" else variable, str(kind))

    def _choices(self, command: Any, module: _Module) -> list[_Choice]:
        def expression(tree: Any, kind: str) -> Expr:
            return self._scope.read(tree, kind, self._path, module.renaming)

        _, guard, *choices = command.children
        found, where, condition = [], place(command, self._path), expression(guard, "bool")
        for choice in choices:
            assignments: dict[Variable, Expr] = {}
            for primed, value in (
                assignment.children for assignment in choice.children[-1].children
            ):
                name = module.renaming.get(name := primed.strip("(' \t\n"), name)
                if name not in self._variables:
                    raise where.error(
                        f'"{name}" is not a variable. {suggest(name, self._variables)}'
                    )
                variable, kind, owner = self._variables[name]
                if owner not in (None, module.name) or variable in assignments:
                    problem = (
                        "twice"
                        if variable in assignments
                        else f'though it belongs to the module "{owner}"'
                    )
                    raise where.error(f'a command of "{module.name}" updates "{name}" {problem}')
                assignments[variable] = expression(value, kind)
            rate = expression(choice.children[0], "double") if choice.data == "choice" else None
            found.append(_Choice(where, condition, rate, assignments))
        return found

    def _events(self) -> list[tuple[str, str, tuple[_Choice, ...]]]:
        """For each rule: its name, its action, and the updates that it joins."""
        events: list[tuple[str, str, tuple[_Choice, ...]]] = []
        shared: dict[str, dict[str, list[_Choice]]] = {}
        for module in self._modules:
            for number, command in enumerate(
                (part for part in module.body if part.data == "command"), 1
            ):
                action, choices = command.children[0].children[0], self._choices(command, module)
                if action is None:
                    events += [(f"{module.name} {number}", "", (choice,)) for choice in choices]
                else:
                    shared.setdefault(module.renaming.get(action, str(action)), {}).setdefault(
                        module.name, []
                    ).extend(choices)
        for action, by_module in shared.items():
            if len(events) + math.prod(map(len, by_module.values())) > MOST_RULES:
                raise LimitError(
                    f'{self._path}: the action "{action}" joins commands in more than '
                    f"{MOST_RULES:,} ways"
                )
            events += [(action, action, joined) for joined in product(*by_module.values())]
        return events

    def _rewards(
        self, actions: set[str]
    ) -> tuple[dict[str, str], dict[str, Expr], dict[str, dict[str, Expr]]]:
        """Their names, what states earn, and what each action earns."""
        names: dict[str, str] = {}
        of_states: dict[str, Expr] = {}
        of_actions: dict[str, dict[str, Expr]] = {}
        for number, part in enumerate(self._each("rewards"), 1):
            title = str(number) if part.children[0] is None else part.children[0][1:-1]
            if title in names:
                raise place(part, self._path).error(f'two reward structures are named "{title}"')
            name = names[title] = self._note["rewards"].get(title, title)
            terms: dict[str | None, list[Expr]] = {None: []}
            for item in part.children[1:]:
                action, guard, value = item.children
                key = None if action is None else str(action.children[0] or "")
                if key and key not in actions:
                    raise place(item, self._path).error(
                        f'no command has the action "{key}". {suggest(key, actions)}'
                    )
                amount = where(
                    self._scope.read(guard, "bool", self._path),
                    self._scope.read(value, "double", self._path),
                    0,
                )
                terms.setdefault(key, []).append(amount)
            of_states[name] = _total(terms.pop(None))
            for key, amounts in terms.items():
                of_actions.setdefault(key or "", {})[name] = _total(amounts)
        return names, of_states, of_actions

    def model(self, fails_when: str, properties: str) -> Model:
        scope, note, events = self._scope, self._note, self._events()
        names, rewards, earned = self._rewards({action for _, action, _ in events})
        rules = [self._rule(name, joined, earned.get(action)) for name, action, joined in events]
        state = [variable for variable, _, _ in self._variables.values()]
        scope.labels["init"] = all_of(variable == variable.start for variable in state)
        scope.labels["deadlock"] = ~any_of(rule.when & (rule.pace > 0) for rule in rules)
        labels = [define_label(scope, part, self._path) for part in self._each("label")]
        reader = PropertyReader(scope, names)
        named = (
            reader.load(files.decode(files.read_bytes(properties)), properties)
            if properties
            else {}
        )

        failure: Any = {
            cause: scope.labels[label]
            for cause, label in note["causes"].items()
            if label in scope.labels
        }
        if fails_when.strip() in scope.labels:
            failure = scope.labels[fails_when.strip()]
        elif fails_when:
            origin = Location("the failure condition", 0)
            failure = scope.read(
                syntax.parse(fails_when, "expression", origin), "bool", origin.file
            )
        conditions = {note["labels"].get(label, label): scope.labels[label] for label in labels}
        with reading(Location(self._path, 0)):
            model = Model(
                str(note.get("name") or Path(self._path).stem),
                state=state,
                rules=rules,
                fails_when=failure,
                rewards=rewards,
                conditions=conditions,
                time_unit=note.get("time_unit", "h"),
            )
        used = set(parameters_in(model.expressions()))
        spare = tuple(constant for constant in scope.constants() if constant not in used)
        return model.with_origin(
            replace(model.origin, for_properties=spare, named_measures=named, read_property=reader)
        )

    @staticmethod
    def _rule(name: str, joined: tuple[_Choice, ...], earns: dict[str, Expr] | None) -> Rule:
        assignments = {
            variable: value for choice in joined for variable, value in choice.assignments.items()
        }
        if len(assignments) < sum(len(choice.assignments) for choice in joined):
            raise joined[0].where.error(
                f'two modules update one global variable in the action "{name}"'
            )
        rates = [choice.rate for choice in joined if choice.rate is not None]
        with reading(joined[0].where):
            rate = reduce(lambda a, b: a * b, rates) if rates else 1
            return Rule(
                name,
                when=all_of(choice.guard for choice in joined),
                rate=rate,
                then=assignments,
                earns=earns,
            )
