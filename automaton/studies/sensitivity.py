"""How much a measure moves with each parameter."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF
from automaton.engines.options import BUDGET, RTOL, Options
from automaton.errors import AutomatonError, SolverError, UsageError, notify
from automaton.measures.meaning import default_measure
from automaton.model.system import System
from automaton.model.values import exact
from automaton.planning.inquiry import Inquiry, Settings, configured
from automaton.ranking import ranked
from automaton.studies.differences import Differences, Sampled, Slope, coarse_slope, paired_slope
from automaton.studies.probe import Probe

if TYPE_CHECKING:
    import pandas

_RTOL = 1e-11  # differences of values need more digits than the values do
_SURE = 1e-6
_WIDE = Fraction(21, 20)
_AGREES = 0.2  # how far the two elasticities may differ, as a share of the larger


class Effect(NamedTuple):
    """`elasticity` is the measure's relative change over the parameter's. `one_less` and
    `one_more` are the measure's changes for a whole-number parameter. NaN stands for none.

    `wide_elasticity` is the same over 5% either way. It is given where the slope misleads.
    """

    parameter: str
    value: float
    derivative: float = math.nan
    elasticity: float = math.nan
    error: float = math.nan  # of the derivative
    one_less: float = math.nan
    one_more: float = math.nan
    note: str = ""
    wide_elasticity: float = math.nan

    @property
    def telling(self) -> float:
        """The elasticity to rank by."""
        return self.elasticity if math.isnan(self.wide_elasticity) else self.wide_elasticity


def sensitivity(
    model: System,
    measure: str | None = None,
    parameters: Settings | None = None,
    *,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
) -> "pandas.DataFrame":
    """Each parameter's effect on a measure (by default mttf), with the largest first.

    A real parameter has a `derivative`, with its `error`, and an `elasticity`. Where 5% either
    way has another effect than that suggests, the `wide_elasticity` says so, and ranks it. A
    whole-number parameter has the measure's change for `one_less` and for `one_more`.
    """
    import pandas

    measure, options = (
        measure or default_measure(model),
        Options(method, rtol, max_states, reduce, budget, seed),
    )
    value, error, found = _effects(model, measure, parameters, options)
    frame = pandas.DataFrame(found).set_index("parameter")
    frame.attrs = {"model": model.name, "measure": measure, "value": value}
    frame.attrs |= {"error": error} if error else {}
    return frame


def _effects(
    model: System, measure: str, parameters: Settings | None, options: Options
) -> tuple[float, float, list[Effect]]:
    """The measure, its error if no exact method gave it, and the effects with the largest first."""
    names = [*configured(model, parameters)[0].settable(), *model.origin.arguments]
    options = options.for_one_of(1 + 4 * len(names))
    probe = Probe(model, parameters, names, replace(options, rtol=min(options.rtol, _RTOL)))
    try:
        base, base_error, _ = (here := probe.inquiry({})).measure(measure)
    except SolverError:
        if here.problem.budget.uses:
            raise
        probe.options = options
        base, base_error, _ = (here := probe.inquiry({})).measure(measure)
    if not math.isfinite(base):
        raise UsageError(f"{measure} is infinite, so it has no derivatives")
    found = []
    current = {
        n: v for n, v in probe.current().items() if type(v) in (int, float) and math.isfinite(v)
    }
    for done, (name, value) in enumerate(current.items()):
        progress.report("Varying parameters", done, len(current))
        with progress.listening(None):
            effect = _effect(probe, measure, here, name, value)
            is_exact = not here.inexact_method and not probe.is_whole(name)
            found.append(_widened(effect, probe, measure, here) if is_exact else effect)
    if not found:
        raise UsageError(
            "the model has no parameters to vary\n  Declare its numbers as parameters. To rank the "
            "elements of a structure or fault tree, use importance."
        )
    return base, base_error * bool(here.inexact_method), _largest_first(found, base, base_error)


def _largest_first(effects: list[Effect], base: float, error: float) -> list[Effect]:
    """Real parameters by elasticity, and then whole ones by the larger of their two changes."""
    real = [e for e in effects if not math.isnan(e.telling)]
    whole = [e for e in effects if math.isnan(e.telling)]
    by_elasticity = ranked(
        (abs(e.telling) for e in real),
        # One that is lost in rounding counts as 0, and must not join its neighbours.
        (abs(e.error * e.value / base) if e.elasticity == e.telling != 0 else 0.0 for e in real),
    )
    changes = [max((abs(x) for x in (e.one_less, e.one_more) if x == x), default=0) for e in whole]
    by_change = ranked(changes, [2 * error] * len(whole))
    return [*(real[i] for i in by_elasticity), *(whole[i] for i in by_change)]


def rough_effects(here: Inquiry, measure: str) -> list[Effect]:
    """Two more solutions for each parameter: its wide elasticity, or its whole steps."""
    model, (base, error, _), found = here.model, here.measure(measure), []
    probe = Probe(model, here.values.settings, model.settable(), here.options)
    for name, value in here.parameters.items():
        if name in model.parameters and type(value) in (int, float) and math.isfinite(value):
            effect = Effect(name, value)
            if probe.is_whole(name):
                effect = _effect(probe, measure, here, name, value)
            elif sides := _sides(effect, probe, measure, here)[0]:
                effect = effect._replace(wide_elasticity=sum(sides) / len(sides))
            found.append(effect)
    return _largest_first(found, base, error)


def _sides(effect: Effect, probe: Probe, measure: str, here: Inquiry) -> tuple[list[float], float]:
    """The elasticities over 5% more and 5% less, as far as those have values; and their noise."""
    base, noise, _ = here.measure(measure)
    sides, x = [], Fraction(exact(effect.value))
    factors = _WIDE, 1 / _WIDE
    if 0.5 < x < 1:
        try:
            probe.inquiry({effect.parameter: 1.001}).measure(measure)
        except AutomatonError:  # a probability, whose complement is what changes by some per cent
            factors = (1 - (1 - x) / _WIDE) / x, (1 - (1 - x) * _WIDE) / x
    for factor in factors if base and x else ():
        with suppress(AutomatonError):  # such as a probability above 1
            there, error, _ = probe.inquiry({effect.parameter: float(x * factor)}).measure(measure)
            if math.isfinite(ratio := there / base):
                change = math.log(ratio) if ratio > 0 else ratio - 1
                sides.append(change / math.log(factor))
                noise = max(noise, error)
    return sides, noise


def _widened(effect: Effect, probe: Probe, measure: str, here: Inquiry) -> Effect:
    """A slope can be true and still mislead, as where the horizon sits on a test."""
    base, (sides, noise) = here.measure(measure).value, _sides(effect, probe, measure, here)
    if not sides:
        return effect
    wide = sum(sides) / len(sides)
    local = 0.0 if math.isnan(effect.elasticity) else effect.elasticity
    # At a best value the slope is 0, and the two sides cancel only nearly.
    least = max(_AGREES * max(abs(local), *map(abs, sides)), 100 * noise / abs(base), 1e-6)
    if abs(wide - local) <= least:
        return effect
    span = "5% either way" if len(sides) > 1 else "5% one way"
    note = "; ".join(filter(None, [effect.note, f"ranked by its effect over {span}"]))
    return effect._replace(wide_elasticity=wide, note=note)


class _NotExact(Exception):
    """Small steps would see nothing but the method's error."""


def _effect(probe: Probe, measure: str, inquired: Inquiry, name: str, value: Any) -> Effect:
    base, effects = (here := inquired.measure(measure)).value, {}

    @cache
    def solved(x: Fraction | int) -> tuple[float, float, bool] | None:
        is_argument = isinstance(x, Fraction) and name in probe.model.origin.arguments
        try:
            inquiry = probe.inquiry({name: float(x) if is_argument else x})
            found = inquiry.measure(measure)
        except AutomatonError:
            return None
        effects[x] = inquiry.effects.get(measure)
        return *found[:2], not inquiry.inexact_method

    def sampled(x: Fraction) -> Sampled | None:
        if (found := roughly(x)) is None:
            return None
        if (own := effects[x]) is None:
            raise _NotExact
        return Sampled(*found, own)

    def roughly(x: Fraction) -> tuple[float, float] | None:
        return found[:2] if (found := solved(x)) and math.isfinite(found[0]) else None

    def finite_at(x: Fraction) -> tuple[float, float] | None:
        if (found := solved(x)) and not found[2]:
            raise _NotExact
        near = roughly(x)
        return near and (near[0], 4 * UNIT_ROUNDOFF * abs(near[0]) + near[1] / 100)

    def change(step: int) -> float:
        there, error, is_exact = solved(value + step) or (math.nan, 0.0, True)
        return there - base if is_exact or abs(there - base) > 3 * (error + here[1]) else math.nan

    effect = Effect(name, value)
    declared = probe.model.parameters.get(name)
    if isinstance(value, int) and (
        declared is None or probe.is_whole(name) or isinstance(declared.value, int)
    ):
        effect = effect._replace(one_less=change(-1), one_more=change(1))
        if probe.is_whole(name):
            return effect

    def precisely(sign: int) -> Slope | None:
        from automaton.studies import precise

        if name in probe.model.origin.arguments:
            return None
        try:
            return precise.slope(lambda y: probe.inquiry({name: y}), measure, x, sign)
        except AutomatonError:
            return None

    x = Fraction(exact(value))
    noise = "rounding"
    try:
        if measure in inquired.effects:
            left = right = paired_slope(sampled, x)
            noise = "chance"
        elif (differences := Differences(finite_at, x)).jumps():
            return effect._replace(note="no derivative: the measure jumps here")
        else:
            left, right = differences.sides(precisely)
    except _NotExact:
        left = right = coarse_slope(roughly, x)
        noise = "the method's error"
    if left is not right:
        return effect._replace(
            note=f"a corner: slope {left.value:.6g} below, {right.value:.6g} above"
        )
    if math.isnan(left.value):
        return effect._replace(note="no derivative: the measure has no value nearby")
    slope = 0.0 if left.doubt > 1 else left.value
    error, note = left.error + abs(left.value - slope), ""
    if left.doubt > 1:
        note = f"no effect that can be told from {noise}"
    elif left.doubt > _SURE:
        digits = max(0, int(-math.log10(left.doubt)))
        note = f"sure to {digits} digit{'s' * (digits != 1)} only"
        notify(f"the derivative for {name} is {note}")
    elasticity = slope * value / base + 0.0 if base else math.nan
    return effect._replace(derivative=slope, elasticity=elasticity, error=error, note=note)
