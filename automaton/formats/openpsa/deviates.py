"""Random deviates. Each stands for its mean, and carries its law for a study of uncertainty.

A histogram is a lower bound x_0 and bins (x_i, e_i), and has two meanings:

    standard   e_i is a value, with the width of its bin as its weight
    scram      e_i is a weight, of the values that lie in its bin
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Any

from automaton.errors import ModelError, UsageError, notify
from automaton.formats.openpsa.units import Term, Units
from automaton.formats.safe_xml import Node
from automaton.model.calls import Call
from automaton.model.drawn import Deviate
from automaton.model.expressions import Constant, Expr, exp, unused, where
from automaton.model.laws import Z95, Beta, Gamma, Histogram, Law, Lognormal, Normal, Uniform
from automaton.model.values import Values

ARGUMENTS = {
    "uniform-deviate": (2,),
    "normal-deviate": (2,),
    "lognormal-deviate": (2, 3),
    "gamma-deviate": (2,),
    "beta-deviate": (2,),
}
_MEANINGS = {
    "scram": "as in SCRAM (a bin is a range of values, and its weight)",
    "standard": "as in the standard (a bin is a range whose width is the weight, and a value)",
}


def _weighted(values: Sequence[Expr], weights: Sequence[Expr]) -> Expr:
    products = (value * weight for value, weight in zip(values, weights, strict=True))
    return sum(products, Constant(0)) / sum(weights, Constant(0))


def _histogram_mean(meaning: str, bounds: Sequence[Expr], entries: Sequence[Expr]) -> Expr:
    if meaning == "standard":
        return _weighted(entries, [high - low for low, high in pairwise(bounds)])
    return _weighted([(low + high) / 2 for low, high in pairwise(bounds)], entries)


def _probit(level: Any) -> float:
    return NormalDist().inv_cdf(float(level))


class Deviates:
    def __init__(self, units: Units, values: Values, histogram: str) -> None:
        self._units, self._values = units, values
        self._meaning = str(histogram or "scram").strip().lower()
        if self._meaning not in _MEANINGS:
            raise UsageError(f'histogram must be standard or scram, not "{histogram}"')
        self.owner = ""  # the name of what is being read
        self._names: set[str] = set()
        self._seen: list[Node] = []
        self._remarks: dict[str, str] = {}

    def _drawn(self, mean: Expr, law: Law) -> Expr:
        if any(x.depends for x in law.arguments.values()):
            self._remarks["time"] = "One that depends on the mission time is never sampled."
            return mean
        return Deviate(unused(f"{self.owner} (deviate)", self._names), self.owner, mean, law)

    def mean(self, node: Node, args: Sequence[Term]) -> Term:
        self._seen.append(node)
        units, first = self._units, args[0].value
        if node.tag == "uniform-deviate":
            return units.alike(node, args, lambda a, b: self._drawn((a + b) / 2, Uniform(a, b)))
        if node.tag == "gamma-deviate":
            mean = units.product(node, args[0], args[1])
            return mean._replace(value=self._drawn(mean.value, Gamma(first, mean.value / first)))
        if node.tag == "normal-deviate":
            return args[0]._replace(value=self._drawn(first, Normal(first, self._sd(node, args))))
        if len(args) == 3:  # its error factor is at the level given, and ours at 95%
            power = Z95 / Call("probit", _probit, args[2].value)
            law = Lognormal(mean=first, error_factor=args[1].value ** power)
            return args[0]._replace(value=self._drawn(first, law))
        a, b = (units.pure(node, arg) for arg in args)
        if node.tag == "beta-deviate":
            return Term(self._drawn(a / (a + b), Beta(a, b)))
        self._remarks.setdefault(
            node.tag,
            f"The two arguments of <{node.tag}> are those of its logarithm, as in SCRAM. For a "
            "mean and an error factor, add the confidence level.",
        )
        law = Lognormal(median=exp(a), error_factor=exp(Z95 * b))
        return Term(self._drawn(exp(a + b**2 / 2), law))

    def _sd(self, node: Node, args: Sequence[Term]) -> Expr:
        """In the unit of the mean. Where that is in doubt, the mean can still be used."""
        mean, sd = args
        try:
            share = self._units.alike(node, args, lambda a, b: b / a).value
        except ModelError:
            return Constant(math.nan)
        return (
            sd.value
            if mean.is_bare and sd.is_bare
            else where(mean.value == 0, sd.value, mean.value * share)
        )

    def histogram(self, node: Node, bounds: Sequence[Term], entries: Sequence[Term]) -> Term:
        self._seen.append(node)
        x, e = [term.value for term in bounds], [term.value for term in entries]
        if not entries:
            raise node.error("needs a lower bound and at least one bin")
        steps = [high - low for low, high in pairwise(x)]
        if any(not step.depends and self._values(step) < 0 for step in steps):
            raise node.error("has bounds that do not rise")
        if self._meaning == "scram" and any(not w.depends and self._values(w) < 0 for w in e):
            raise node.error("has a negative weight")
        if node.tag not in self._remarks:
            self._remarks[node.tag] = self._comparison(node, x, e)

        def drawn(x: Sequence[Expr], e: Sequence[Expr]) -> Expr:
            bins = zip(pairwise(x), e, strict=True)
            is_standard = self._meaning == "standard"
            law = Histogram((v, v, b - a) if is_standard else (a, b, v) for (a, b), v in bins)
            return self._drawn(_histogram_mean(self._meaning, x, e), law)

        if self._meaning == "standard":
            return self._units.alike(node, entries, lambda *e: drawn(x, e))
        return self._units.alike(node, bounds, lambda *x: drawn(x, e))

    def _comparison(self, node: Node, bounds: list[Expr], entries: list[Expr]) -> str:
        other = "standard" if self._meaning == "scram" else "scram"
        text = (
            f"<histogram> is read {_MEANINGS[self._meaning]}.\n"
            f"  With --histogram {other}, it is read {_MEANINGS[other]}."
        )
        used, unused = (_histogram_mean(m, bounds, entries) for m in (self._meaning, other))
        if used.depends:
            return text
        return (
            f"{text}\n  The one at {node.location} has the mean {self._values(used):.6g}, and "
            f"would have {self._values(unused):.6g}."
        )

    def announce(self) -> None:
        if self._seen:
            count = len(self._seen)
            stand = "s stand for their means" if count > 1 else " stands for its mean"
            first = f"{count} random deviate{stand}, except in a study of uncertainty"
            notify("\n  ".join([f"{self._seen[0].location}: {first}", *self._remarks.values()]))
