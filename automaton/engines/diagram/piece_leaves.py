"""A standby group in one phase of a mission, given that it has got so far.

Its own rules give R(t) and the chance c_k(t) of having failed in each phase. It has got through
phase k with the chance a_k = R + sum of c_j over j > k, so the piece works with a_k / (a_k + c_k).
"""

from dataclasses import replace

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.engines.contract import Problem
from automaton.engines.diagram.leaves import Condition, Leaf
from automaton.engines.diagram.rule_leaves import RuleLeaf
from automaton.measures.meaning import after_the_end
from automaton.measures.questions import question
from automaton.structures.missions import Mission


class GroupAlone:
    """It serves all the pieces of one group."""

    def __init__(self, problem: Problem, mission: Mission) -> None:
        self.leaf = RuleLeaf(problem.about(mission.as_rules(problem.values)), False, False)
        self._names = mission.names("cause")
        self.ends = np.array([problem.values(x) for x in mission.starts])  # summed exactly
        self._last: tuple[bytes, Floats] = b"", np.zeros(0)

    def chances(self, times: Floats) -> Floats:
        """Values and errors, each with a row for every phase and a last one for R."""
        if self._last[0] != times.tobytes():
            at, place = np.unique(
                np.minimum(times, after_the_end(self.ends[-1])), return_inverse=True
            )
            asked = [replace(question("unreliability", at), name=name) for name in self._names]
            found = [self.leaf.answer(own) for own in [*asked, question("reliability", at)]]
            self._last = (
                times.tobytes(),
                np.array([[x.value for x in found], [x.error for x in found]])[..., place],
            )
        return self._last[1]


class PieceLeaf(Leaf):
    has_law = True

    def __init__(self, group: GroupAlone, phase: int) -> None:
        self._group, self._phase = group, phase

    def at(self, times: Floats, with_hazard: bool = False) -> Condition:
        own, (begin, end) = (
            self._group.chances(times)[:, self._phase :],
            self._group.ends[self._phase :][:2],
        )
        (failed, through), errors = np.stack([own[:, 0], own[:, 1:].sum(axis=1)], axis=1)
        is_reached, hazard = failed + through > 0, np.zeros(len(times))
        error = (
            2 * (errors / (np.array([failed, through]) + 1e-270)).max(axis=0) + 8 * UNIT_ROUNDOFF
        )
        if with_hazard and (is_now := (begin <= times) & (times < end) & (through > 0)).any():
            found = self._group.leaf.answer(question("hazard", times[is_now]))
            hazard[is_now] = found.value
            error[is_now] += found.error / (found.value + 1e-270)
        with np.errstate(all="ignore"):
            works = np.where(is_reached, through / (failed + through), 1)
            failed = np.where(is_reached, failed / (failed + through), 0)
            return Condition(works, failed, np.log(works), hazard, error)

    def landmarks(self, end: float) -> Floats:
        return np.asarray(self._group.ends[self._phase :][:2])
