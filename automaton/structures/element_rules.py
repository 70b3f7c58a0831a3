"""The rules by which one element fails, is tested and is repaired."""

from typing import Any

from automaton.model.expressions import TIME, Constant, Expr, Variable, where
from automaton.model.laws import Law, Weibull, as_law
from automaton.model.rules import Rule
from automaton.structures.elements import Element, FailureCurve


def hazard_of(element: Element) -> Expr | None:
    """Of a life that begins at time 0, for the laws whose hazard an expression can say."""
    law, delay = element.law, 0.0
    if isinstance(law, Weibull):
        shape, scale = law.arguments.values()
    elif (name := getattr(getattr(law, "dist", None), "name", "")) in ("expon", "weibull_min"):
        given = (
            dict(zip(["c", "loc", "scale"][name == "expon" :], law.args, strict=False)) | law.kwds
        )
        delay = float(given.get("loc", 0))
        shape, scale = (Constant(float(given.get(key, 1))) for key in ("c", "scale"))
    else:
        return None
    if isinstance(shape, Constant) and shape.value == 1:
        rate = 1 / scale
    else:
        rate = shape / scale * ((TIME - delay) / scale) ** (shape - 1)
    return None if delay < 0 else where(delay < TIME, rate, 0) if delay else rate


def life_of(element: Element) -> Law:
    if isinstance(element.law, FailureCurve):
        raise element.error("has only a probability at each time, which rules cannot express")
    law = as_law(element.law, "law=")
    if law.flaw:
        raise element.error(
            f"has a law that {law.flaw}\n  Standby, repair and negation need the law of a time."
        )
    return law


def failures(element: Element, up: Variable, rate: Expr | None, load: Expr | None) -> list[Rule]:
    name, works, fails = f"{element.name} fails", up == 1, {up: 0}
    if rate is not None:
        return [Rule(name, when=works, rate=rate if load is None else load * rate, then=fails)]
    if element.law is None:
        return []
    law = life_of(element)
    if load is None:
        return [Rule(name, when=works, after=law, then=fails)]
    return [
        Rule(name, when=works & (load >= 1), after=law, resumes=True, then=fails),
        Rule(
            f"{name} while it waits",
            when=works & (load < 1),
            rate=where(load == 0, 0, load / law.mean),
            then=fails,
        ),
    ]


def repairs(
    element: Element, up: Variable, found: Variable | None, effort: Expr | None, renews: bool
) -> list[Rule]:
    """`found` is 1 from a test until the repair ends. One that was lost while its clock was paused
    `renews` that clock."""
    name, rules = f"{element.name} is repaired", []
    mends: dict[str, Any] = {"when": up == 0, "then": {up: 1}}
    mends["restarts"] = [f"{element.name} fails"] * renews
    if element.test_interval is not None:
        finds = mends if found is None else {"when": (up == 0) & (found == 0), "then": {found: 1}}
        every, first = element.test_interval, element.first_test
        rules.append(Rule(f"{element.name} is tested", every=every, first=first, **finds))
    if found is not None:
        mends |= {"when": found == 1, "then": {up: 1, found: 0}}
    if element.repair_law is not None:
        rules.append(
            Rule(name, after=element.repair_law, **mends).replaced(speed=effort, jobs=mends["when"])
        )
    elif (rate := element.repair_rate) is not None:
        rule = Rule(name, rate=rate if effort is None else rate * effort, **mends)
        rules.append(rule.replaced(jobs=rule.when))
    return rules
