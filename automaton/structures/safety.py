"""Voted groups of a safety function, after IEC 61508-6.

A channel works, or has one dangerous failure. That is detected by diagnostics at once, or stays
hidden until a test that covers it. Failures of each kind strike one channel at the rate
(1 - beta) lambda, and all those that still work at the rate beta lambda. Each known failure is
repaired on its own.
"""

import math
from typing import NamedTuple

from automaton.model.expressions import (
    Constant,
    Expr,
    Operand,
    Variable,
    any_of,
    check_name,
    fixed,
    maximum,
    where,
)
from automaton.model.forms import substituted
from automaton.model.limits import Limit
from automaton.model.location import here
from automaton.model.model import Model
from automaton.model.rules import Branch, Rule
from automaton.model.values import Values
from automaton.structures.elements import Element

_MOST_STAGGERED = 8  # channels, each of which has up to six states
_TESTS = ("partial_test", "proof_test", "overhaul")
_REPAIR_TIMES = {"detected": "mttr", "found": "mrt"}


class _Kind(NamedTuple):
    """A kind of failure, and the intervals of the tests that reveal it."""

    name: str
    rate: Expr
    beta: Expr
    tests: dict[str, Expr]


class VotedGroup(Element):
    is_safety_group = True
    given: dict[str, Expr]

    def __init__(self, name: str, model: Model, given: dict[str, Expr]) -> None:
        super().__init__(name, model=model, repairs=())
        self._set(given=given)

    def paces(self) -> tuple[list[Expr], list[Expr]]:
        times = (self.given[x] for x in ("mttr", "mrt", *_TESTS) if x in self.given)
        return [self.given["undetected"], self.given["detected"]], list(times)

    def expressions(self) -> list[Expr]:
        return list(self.given.values())

    def limits(self) -> list[Limit]:
        most: dict[str, Operand] = dict.fromkeys(("beta", "beta_detected", "coverage"), 1)
        most |= {"k": self.given["n"], "partial_coverage": self.given["coverage"], "n": 1000}
        found = []
        for name, value in self.given.items():
            what, is_count = f'element "{self.name}" has {name}=', name in ("k", "n")
            ends = int(is_count), most.get(name, math.inf)
            found.append(Limit(value, what, vars(self)["location"], *ends, is_count))
        return found


def voted(
    name: str,
    k: Operand,
    n: Operand,
    *,
    undetected: Operand,
    proof_test: Operand,
    mttr: Operand,
    detected: Operand = 0,
    beta: Operand | None = None,
    beta_detected: Operand | None = None,
    mrt: Operand | None = None,
    coverage: Operand = 1,
    overhaul: Operand | None = None,
    partial_test: Operand | None = None,
    partial_coverage: Operand | None = None,
    staggered: bool = False,
    trips: bool = False,
    time_unit: str = "h",
) -> Element:
    """A group of n channels, k of which must work.

    `undetected` and `detected` are a channel's rates of dangerous failures. `beta` and
    `beta_detected` are their shares of common causes; with several channels they must be stated.
    `mttr` restores a detected failure, and also one that a test has found, unless `mrt` differs.

    The `proof_test` finds the share `coverage` of the undetected failures. The rest stays until the
    `overhaul`, if any. A `partial_test` finds the share `partial_coverage` sooner. If `staggered`,
    the channels take their proof and partial tests in turn, evenly spaced.

    If it `trips`, a detected failure that loses the vote shuts the plant down, and so is no danger.
    """
    check_name(name, "voted()")
    arguments = {
        "k": k, "n": n, "undetected": undetected, "detected": detected, "beta": beta,
        "beta_detected": beta_detected, "mttr": mttr, "mrt": mttr if mrt is None else mrt,
        "proof_test": proof_test, "coverage": coverage, "overhaul": overhaul,
        "partial_test": partial_test, "partial_coverage": partial_coverage,
    }  # fmt: skip
    given = {key: fixed(x, f'{key}= of "{name}"') for key, x in arguments.items() if x is not None}

    def is_(key: str, number: float) -> bool:
        return isinstance(own := given[key], Constant) and own.value == number

    for key, rate in (("beta", "undetected"), ("beta_detected", "detected")):
        if key not in given and not (is_("n", 1) or is_(rate, 0)):
            raise here().error(
                f'the group "{name}" needs {key}=, the share of common causes in {rate}=\n'
                f"  They mostly decide the result. For none, say {key}=0."
            )
        given.setdefault(key, Constant(0))
    if (partial_test is None) != (partial_coverage is None):
        raise here().error(f'the group "{name}" needs partial_test= and partial_coverage= together')
    if staggered and (not isinstance(n, int) or not 1 <= n <= _MOST_STAGGERED):
        raise here().error(
            f'the staggered group "{name}" needs n as a plain number, from 1 to {_MOST_STAGGERED}'
        )
    kinds = [
        kind
        for kind in _kinds(given, is_("coverage", 1))
        if kind.name != "detected" or not is_("detected", 0)
    ]
    state, rules, good, known = (_by_channel if staggered else _by_count)(given, kinds)
    title, is_lost = f"{given['k']}oo{given['n']}" + ", staggered" * staggered, good < given["k"]
    if trips:
        state.append(tripped := Variable("tripped", 0, high=1))
        rules = [_tripping(rule, tripped, is_lost, known) for rule in rules]
        is_lost &= tripped == 0
    model = Model(title, state=state, rules=rules, fails_when=is_lost, time_unit=time_unit)
    return VotedGroup(name, model, given)


def _tripping(rule: Rule, tripped: Variable, is_lost: Expr, known: Expr) -> Rule:
    """The plant restarts once the vote is back, or no detected failure is left to blame."""
    changes = rule.branches[0].assignments
    is_still_lost, still_known = (substituted(x, changes, {}) for x in (is_lost, known))
    holds = ((tripped == 1) & (still_known > 0)) | (~is_lost & (still_known > known))
    return rule.replaced(branches=(Branch(1, {**changes, tripped: is_still_lost & holds}),))


def _kinds(given: dict[str, Expr], is_covered: bool) -> list[_Kind]:
    rate, beta, coverage = given["undetected"], given["beta"], given["coverage"]
    tests: dict[str, Expr] = {x: given[x] for x in _TESTS if x in given}
    early = given.get("partial_coverage")
    kinds = [_Kind("detected", given["detected"], given["beta_detected"], {})]
    if early is not None:
        kinds.append(_Kind("hidden until a partial test", early * rate, beta, dict(tests)))
        del tests["partial_test"]
    share = coverage if early is None else coverage - early
    kinds.append(_Kind("hidden", share * rate, beta, dict(tests)))
    del tests["proof_test"]
    return kinds + [_Kind("missed by tests", (1 - coverage) * rate, beta, tests)] * (not is_covered)


Parts = tuple[list[Variable], list[Rule], Expr, Expr]
"""The state, the rules, and the numbers of channels that work and that are detected as failed."""


def _tests(kinds: list[_Kind]) -> dict[str, Expr]:
    return {name: interval for kind in kinds for name, interval in kind.tests.items()}


def _by_count(given: dict[str, Expr], kinds: list[_Kind]) -> Parts:
    names = [*(kind.name for kind in kinds), "found"]
    counts = {name: Variable(name, 0, high=given["n"]) for name in names}
    good, found, rules = given["n"] - sum(counts.values(), Constant(0)), counts["found"], []
    for kind, v in zip(kinds, counts.values(), strict=False):
        alone, together = good * ((1 - kind.beta) * kind.rate), kind.beta * kind.rate
        rules += [
            Rule(f"one fails, {v}", when=good > 0, rate=alone, then={v: v + 1}),
            Rule(f"all fail, {v}", when=good > 0, rate=together, then={v: v + good}),
        ]
    for name, interval in _tests(kinds).items():
        revealed = [counts[kind.name] for kind in kinds if name in kind.tests]
        changes = {found: sum(revealed, found)} | dict.fromkeys(revealed, Constant(0))
        rules.append(Rule(name.replace("_", " "), every=interval, then=changes))
    for v in (counts[name] for name in _REPAIR_TIMES if name in counts):
        time = given[_REPAIR_TIMES[v.name]] / maximum(v, 1)
        rule = Rule(f"repair, {v}", when=v > 0, mean_time=time, then={v: v - 1})
        rules.append(rule.replaced(jobs=v))
    return list(counts.values()), rules, good, counts.get("detected", Constant(0))


def _by_channel(given: dict[str, Expr], kinds: list[_Kind]) -> Parts:
    count, found = int(Values()(given["n"])), len(kinds) + 1
    code = {kind.name: k for k, kind in enumerate(kinds, 1)} | {"found": found}
    doc = ", ".join(f"{k} {name}" for name, k in {"works": 0, **code}.items())
    channels = [Variable(f"channel {k + 1}", 0, doc, high=found) for k in range(count)]
    good, rules = sum((v == 0 for v in channels), Constant(0)), []
    for kind in kinds:
        own, alone = code[kind.name], (1 - kind.beta) * kind.rate
        rules += [
            Rule(f"{v} fails, {kind.name}", when=v == 0, rate=alone, then={v: own})
            for v in channels
        ]
        struck = {v: where(v == 0, own, v) for v in channels}
        rules.append(
            Rule(f"all fail, {kind.name}", when=good > 0, rate=kind.beta * kind.rate, then=struck)
        )
    for turn, v in enumerate(channels, 1):
        for name, interval in _tests(kinds).items():
            revealed = any_of(v == code[kind.name] for kind in kinds if name in kind.tests)
            first = None if name == "overhaul" else interval * turn / count
            title = f"{name.replace('_', ' ')} of {v}"
            rules.append(Rule(title, when=revealed, every=interval, first=first, then={v: found}))
        for name in (name for name in _REPAIR_TIMES if name in code):
            time = given[_REPAIR_TIMES[name]]
            rule = Rule(f"repair of {v}", when=v == code[name], mean_time=time, then={v: 0})
            rules.append(rule.replaced(jobs=rule.when))
    known = sum((v == code.get("detected", -1) for v in channels), Constant(0))
    return channels, rules, good, known
