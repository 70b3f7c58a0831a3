"""The samples of the uncertain data that each design meets."""

from collections.abc import Mapping, Sequence
from typing import Any

from automaton.arrays import Floats
from automaton.errors import UsageError, brief
from automaton.studies.design.space import Axis
from automaton.studies.probe import Probe
from automaton.studies.uncertain.draws import Draws
from automaton.studies.uncertain.sampling import SCRAMBLES, Scrambles

_BEYOND_THE_LIMIT = 50  # samples that should lie past the percentile
_FEWEST, _HIGHEST_CHANCE = 1024, 0.999


class Samples:
    """Every design draws a datum at the same quantiles, so that their differences are not chance.

    Its law may read what is varied, and `build` may declare more data as the design grows.
    """

    def __init__(
        self, probe: Probe, axes: Sequence[Axis], given: Mapping[str, Any], chance: float, seed: int
    ) -> None:
        if not isinstance(chance, int | float) or not 0 < chance <= _HIGHEST_CHANCE:
            raise UsageError(
                f"the chance must be above 0 and at most {_HIGHEST_CHANCE}, not {chance!r}"
            )
        self._probe, self._given = probe, given
        self.chance: float = chance
        self._fixed = {axis.name for axis in axes}
        self.count: int = max(_FEWEST, 1 << int(_BEYOND_THE_LIMIT / (1 - chance) - 1).bit_length())
        built = [axis for axis in axes if axis.name in probe.model.origin.arguments]
        ends = [{x.name: x.value(x.last * end) for x in built} for end in (0, 1)]
        self.names: list[str] = list(
            dict.fromkeys(n for end in ends for n in self._draws(end).names)
        )
        self._cube = Scrambles(len(self.names), seed, 2).next(self.count // SCRAMBLES)

    def _draws(self, point: Mapping[str, Any]) -> Draws:
        return Draws(*self._probe.prepare(point, complete=False), self._given, self._fixed)

    def at(self, point: Mapping[str, Any]) -> dict[str, Floats]:
        draws = self._draws(point)
        if others := [name for name in draws.names if name not in self.names]:
            raise UsageError(
                f"only some designs have the uncertain {brief(others)}\n  Declare it in all."
            )
        return draws.columns(self._cube[:, [self.names.index(name) for name in draws.names]])
