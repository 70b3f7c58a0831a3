"""What the elements of a structure matter: importance measures, and minimal cut and path sets."""

import decimal
import math
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF
from automaton.engines.contract import Problem
from automaton.engines.diagram.decimals import DIGITS, decimals, precision
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.diagram.leaves import Condition
from automaton.engines.options import Options
from automaton.errors import LimitError, UsageError, notify
from automaton.measures.meaning import checked_times
from automaton.model.system import System
from automaton.planning.inquiry import Settings, configured
from automaton.planning.planner import Planner
from automaton.ranking import ranked
from automaton.structures.apply import node_limit
from automaton.structures.cut_sets import MinimalSets
from automaton.structures.structure import Structure

if TYPE_CHECKING:
    import pandas

MOST_LISTED = 1_000_000


def diagram_engine(
    model: System,
    parameters: Settings | None,
    max_states: int | None,
    what: str,
    complete: bool = True,
) -> DiagramEngine:
    system, values = configured(model, parameters, complete)
    if not isinstance(system, Structure):
        raise UsageError(
            f"{what} needs a structure of elements, not a model of rules\n"
            "  For rules, use sensitivity."
        )
    if not system.has_independent_leaves:
        raise UsageError(f"{what} needs independent parts, but {system.dependence}")
    return Planner(Problem.of(system, values, Options(max_states=max_states))).engine(DiagramEngine)


def moment(engine: DiagramEngine, time: float | str | None) -> float | None:
    """The time given; else any if nothing changes, or the long run if all is repaired."""
    if time is not None:
        return float(checked_times(time, engine.structure.time_unit))
    if engine.structure.is_timeless:
        return 0.0
    if (end := engine.structure.mission_time) is not None:
        return engine.problem.values(end)
    settles = all(leaf.is_fixed or (leaf.recovers and not leaf.is_curve) for leaf in engine.leaves)
    return math.inf if settles and sum(leaf.in_step for leaf in engine.leaves) < 2 else None


def importance(
    model: System,
    time: float | str | None = None,
    parameters: Settings | None = None,
    *,
    max_states: int | None = None,
) -> "pandas.DataFrame":
    """The importance measures of every element, the most significant first.

    They are taken at `time`; without it, for fixed probabilities or in the long run. A standby
    group counts as one element, and so does a model.
    """
    import pandas

    engine = diagram_engine(model, parameters, max_states, "importance")
    at = moment(engine, time)
    if at is None:
        raise UsageError(
            "importance needs a time, since these elements wear out or are tested\n"
            "  Give one, as in --at 8760."
        )
    now = Condition(*(field[:, 0] for field in engine.conditions(np.array([at]))))
    diagram = engine.diagram.reduced() if engine.diagram.size < 20_000_000 else engine.diagram
    p, q = now.works, now.failed
    found, failure = diagram.conditional(p, q), float(diagram.probabilities(p, q)[1])
    birnbaum, noise = (
        found.birnbaum,
        found.gross * (UNIT_ROUNDOFF * 4 * len(diagram.levels) + now.error.sum()),
    )
    for digits in DIGITS:
        if (noise <= 1e-9 * np.abs(birnbaum)).all():
            break
        with precision(digits):  # a difference of nearly equal probabilities
            finer = diagram.conditional(*decimals(now)[:2])
            birnbaum, noise = (
                finer.birnbaum.astype(float),
                (finer.gross * decimal.Decimal(10) ** (8 - digits)).astype(float),
            )
    with np.errstate(all="ignore"):
        columns = {
            "unavailability": q,
            "significance": birnbaum,
            "positive_contribution": q * birnbaum,
            "negative_contribution": 0.0 - p * birnbaum,
            "criticality": q * birnbaum / failure,
            "fussell_vesely": q * birnbaum / failure,
            "diagnostic": q * found.fails_if_failed / failure,
            "risk_achievement_worth": found.fails_if_failed / np.float64(failure),
            "risk_reduction_worth": failure / found.fails_if_works,
        }
    names = pandas.Index([leaf.name for leaf in engine.structure.leaves], name="element")
    frame = pandas.DataFrame(columns, index=names).iloc[ranked(np.abs(birnbaum))]
    measure = "unavailability" if time is None else f"unavailability@{at:g}"
    frame.attrs = {"model": engine.structure.name, "measure": measure, "value": failure}
    return frame


class CutSet(NamedTuple):
    """`probability` is that of all of them failing (for a path set, working), if it is known."""

    elements: tuple[str, ...]
    probability: float | None


@dataclass(frozen=True)
class CutSets:
    """How many minimal sets there are in all, and the most probable ones."""

    count: int
    sets: list[CutSet]


def cutsets(
    model: System,
    time: float | str | None = None,
    parameters: Settings | None = None,
    *,
    paths: bool = False,
    limit: int = 20,
    max_states: int | None = None,
) -> CutSets:
    """Count the minimal cut sets (or path sets), and list the `limit` most probable.

    If the probabilities need a `time` and there is none, the order is that at the start of life.
    """
    if not 0 <= limit <= MOST_LISTED:
        raise LimitError(f"from 0 to {MOST_LISTED:,} sets can be listed, not {limit:,}")
    engine = diagram_engine(model, parameters, max_states, "cutsets", complete=False)
    structure = engine.structure
    monotone = structure.negated.isdisjoint(structure.leaves)
    if not monotone:
        notify(
            "the structure has negations, so a set may also need other elements to be in the "
            "opposite state"
        )
    family = MinimalSets(engine.diagram, not paths, monotone, max_states or node_limit())
    if not limit:
        return CutSets(family.count(), [])
    chances: Any = np.full(len(structure.leaves), 0.5)
    at = None
    if not structure.open_parameters(engine.problem.values.settings):
        at = moment(engine, time)
        early = 1e-3 * float(engine.landmarks(0.0).min(initial=1.0))
        now = engine.conditions(np.array([early if at is None else at]))
        chances = (now.works if paths else now.failed)[:, 0]
    with np.errstate(divide="ignore"):
        costs = np.minimum(-np.log(chances), 1e4)
    # Of equally probable sets, the smaller come first, and then those declared first.
    best = sorted(map(sorted, islice(family.best_first(costs), limit)), key=lambda s: (len(s), s))
    order = ranked((-costs[found].sum() for found in best), [1e-10] * len(best))
    listed = [
        CutSet(
            tuple(structure.leaves[i].name for i in best[k]),
            None if at is None else float(np.prod(chances[best[k]])),
        )
        for k in order
    ]
    return CutSets(family.count(), listed)
