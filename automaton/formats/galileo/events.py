"""Basic events from their attributes. One that would change the answer is never ignored."""

import math
from typing import Any, NamedTuple

from automaton.errors import suggest
from automaton.formats.galileo.syntax import Text, keyword, name_of
from automaton.formats.galileo.values import Arithmetic
from automaton.model.expressions import Constant, Expr, exp
from automaton.model.laws import Z95, Erlang, Lognormal, Weibull
from automaton.structures.elements import Element

_LAWS = (("lambda",), ("prob",), ("shape", "rate"), ("mean", "stddev"))
_OTHERS = ("dorm", "phases", "interval", "repair", "res", "cov", "repl")
_MOST_PHASES, _MOST_COPIES = 10_000, 1000

MEANINGS = {
    "shape": "rate= is taken as the scale of the Weibull law, a time, as Storm takes it",
    "mean": "mean= and stddev= are taken as those of the life's logarithm, as Storm takes them",
}


class Event(NamedTuple):
    copies: list[Element]
    dormancy: Expr | None
    law: str  # its first attribute


def _is(value: Expr, number: float) -> bool:
    return isinstance(value, Constant) and value.value == number


class EventReader:
    def __init__(self, statement: Any, text: Text, arithmetic: Arithmetic) -> None:
        self._text, self._arithmetic = text, arithmetic
        self._head, self._given = statement.children[0], dict[str, tuple[Any, Any]]()
        self._name, known = name_of(self._head), [*sum(_LAWS, ()), *_OTHERS]
        for attribute in statement.children[1:]:
            if not hasattr(attribute, "children"):
                raise text.error(attribute, "aph=, a phase-type law in a file, is not supported")
            key, tree = attribute.children
            if (word := keyword(key)) not in known:
                raise text.error(
                    key, f"the attribute {word}= is not supported. {suggest(word, known)}"
                )
            if word in self._given:
                raise text.error(key, f'"{self._name}" has {word}= twice')
            self._given[word] = key, tree

    def _value(self, word: str, least: float = 0, most: float = math.inf) -> Expr:
        return self._arithmetic.value(*self._given[word], least, most)

    def _positive(self, word: str) -> Expr:
        if _is(found := self._value(word), 0):
            raise self._refusal(word, f"{word}= must be above 0")
        return found

    def _count(self, word: str, most: int) -> int:
        return self._arithmetic.count(*self._given[word], most) if word in self._given else 1

    def _differs(self, word: str, idle: float, most: float = math.inf) -> bool:
        return word in self._given and not _is(self._value(word, 0, most), idle)

    def _refusal(self, word: str, message: str) -> Exception:
        return self._text.error(self._given[word][0], message)

    def _law(self) -> str:
        laws = [law for law in _LAWS if any(word in self._given for word in law)]
        if not laws:
            need = "lambda=, prob=, shape= with rate=, or mean= with stddev="
            raise self._text.error(self._head, f'"{self._name}" needs {need}')
        first, last = (next(w for w in law if w in self._given) for law in (laws[0], laws[-1]))
        if len(laws) > 1:
            raise self._refusal(
                last, f"{last}= together with {first}= is not supported, since tools differ on it"
            )
        for word in (word for word in laws[0] if word not in self._given):
            raise self._refusal(first, f"{first}= needs {word}= beside it")
        return laws[0][0]

    def _life(self, law: str) -> dict[str, Any]:
        phases = self._count("phases", _MOST_PHASES)
        if phases > 1 and law != "lambda":
            raise self._refusal("phases", "phases= goes only with lambda=")
        if self._differs("res", 0, 1) and (law != "lambda" or phases > 1):
            raise self._refusal("res", "res= is supported only with lambda= and one phase")
        if law == "prob":
            return {"unreliability": self._value("prob", 0, 1)}
        if law == "shape":
            return {"law": Weibull(self._positive("shape"), self._positive("rate"))}
        if law == "mean":
            median, spread = exp(self._value("mean", -math.inf)), Z95 * self._positive("stddev")
            return {"law": Lognormal(median=median, error_factor=exp(spread))}
        rate = self._value("lambda")
        if self._differs("res", 0, 1):  # that share of the failures is undone at once
            return {"rate": rate * (1 - self._value("res"))}
        return (
            {"rate": rate}
            if phases == 1 or _is(rate, 0)
            else {"law": Erlang(phases, phases / rate)}
        )

    def event(self) -> Event:
        law = self._law()
        data = self._life(law)
        if self._differs("cov", 1):
            raise self._refusal("cov", "cov=, a coverage other than 1, is not supported")
        if self._differs("repair", 0):
            if law == "prob":
                raise self._refusal("repair", "repair= is not supported with prob=")
            data["repair_rate"] = self._value("repair")
        self._differs("interval", 0)  # only inspections read it, and those are refused
        count = self._count("repl", _MOST_COPIES)
        names = [f"{self._name}#{k + 1}" for k in range(count)] if count > 1 else [self._name]
        dormancy = self._value("dorm") if "dorm" in self._given else None
        return Event([Element(name, **data) for name in names], dormancy, law)
