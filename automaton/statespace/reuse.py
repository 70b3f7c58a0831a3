"""Explores once, and re-evaluates only the rates while the graph cannot have changed.

The graph depends on the parameters in two ways. One is through conditions, assignments, starts and
bounds: the values that those read are the key under which a graph is kept. The other is through
which weights are 0, and that is checked state by state at each new point.
"""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from automaton.arrays import Floats
from automaton.model.expressions import Expr, walk
from automaton.model.model import Model
from automaton.model.values import Values, as_float
from automaton.solvers.chain import entry_rows
from automaton.statespace.explore import explore
from automaton.statespace.graph import StateGraph, assemble
from automaton.statespace.orbits import Orbits
from automaton.statespace.packing import States
from automaton.statespace.tape import Tape

_MOST_KEPT_ARCS = 40_000_000
_CELLS_PER_ARC = 4
_FEW_STATES = 64  # up to here, Python on each state beats numpy on all


class _Reading:
    """The values that some expressions take from the varying parameters."""

    def __init__(self, roots: Sequence[Expr], varying: Collection[str]) -> None:
        affected: set[Expr] = set()
        for node in walk(roots):
            if node.setting in varying or not affected.isdisjoint(node.args):
                affected.add(node)
        tops = walk(roots, lambda node: not node.depends)
        self.nodes = [node for node in tops if not node.depends and node in affected]
        self._order = walk(self.nodes)
        parts = walk(roots, lambda node: node not in affected)
        self.steady = [node for node in parts if node.depends and node not in affected]

    def __call__(self, values: Values) -> list[float]:
        found = values.along(self._order)
        return [as_float(found[node]) for node in self.nodes]


def _input(states: States, given: list[float], i: int) -> Any:
    """The state variables' columns come first, and then the values given."""
    width = len(states.layout.word)
    return states.reader()(i) if i < width else np.float64(given[i - width])


class _Template:
    """A graph, ready to take other rates."""

    def __init__(self, graph: StateGraph, varying: Collection[str]) -> None:
        assert graph.search is not None and graph.search.via is not None
        self.graph, self.search, meaning = graph, graph.search, graph.program.semantics
        self._shaping = _Reading([*graph.model.shaping_expressions(), meaning.instant], varying)
        self._shape = self._shaping(graph.program.values)
        self._rating = _Reading(meaning.weights, varying)
        count, steady = len(self.search.states), self._rating.steady
        # What the varying parameters do not touch, such as the conditions, is computed once.
        self._columns: list[Floats] | None = None
        if count > _FEW_STATES and count * len(steady) <= _CELLS_PER_ARC * len(self.search.target):
            columns = graph.program.tape(steady).run(self.search.states.reader())
            self._columns = [np.broadcast_to(column, count) for column in columns]
        inputs = [*(graph.model.state if self._columns is None else steady), *self._rating.nodes]
        self._tape = Tape(meaning.weights, inputs, graph.program.values)
        self._on_each = self._tape.python() if count <= _FEW_STATES else None
        self._vectors = self.search.states.table().astype(float).tolist() if self._on_each else []
        self._chunk = max(_FEW_STATES, 2_000_000 // (len(self._tape.code) + len(inputs)))
        source = self.search.source()
        width = np.minimum(self._chunk, count - source // self._chunk * self._chunk)
        self._cell = graph.search.via.astype(np.intp) * width + source % self._chunk
        self._slot = self._slots() if graph.program.is_plain else None

    def _slots(self) -> np.ndarray:
        """Where each arc adds its rate: in the moves, then the exits, then one spare for loops."""
        graph, arcs = self.graph, self.graph.labelled
        assert arcs is not None
        n, moves = graph.size, graph.moves
        source = arcs.source.astype(np.intp)
        entries = entry_rows(moves).astype(np.intp) * n + moves.indices  # sorted
        slot = np.searchsorted(entries, source * n + arcs.target)
        exit_slot = moves.nnz + source * graph.exits.shape[1] + arcs.target - n
        slot[arcs.target == source] = moves.nnz + graph.exits.size
        return np.where(arcs.target >= n, exit_slot, slot)

    def _weights(self, given: list[float]) -> Floats | None:
        states = self.search.states
        weights, enabled = np.empty(len(self._cell)), 0
        for first in range(0, len(states), self._chunk):
            if self._on_each is not None:
                table = np.array([self._on_each(vector + given) for vector in self._vectors]).T
            else:
                part = states[first : first + self._chunk]
                read: Callable[[int], Any] = partial(_input, part, given)
                if self._columns is not None:
                    cut = (column[first : first + self._chunk] for column in self._columns)
                    read = [*cut, *map(np.float64, given)].__getitem__
                rows = self._tape.run(read)
                table = np.array([np.broadcast_to(row, len(part)) for row in rows])
            rows_here = self.search.row_start[[first, min(first + self._chunk, len(states))]]
            arcs = slice(*rows_here.tolist())
            weights[arcs] = table.ravel()[self._cell[arcs]]
            enabled += int(np.count_nonzero(table != 0))
        sound = weights.min(initial=1) > 0 and weights.max(initial=1) < np.inf
        return weights if sound and enabled == len(weights) else None

    def rated(self, values: Values) -> StateGraph | None:
        """The graph under these values, or None if it may have another shape."""
        if self._shaping(values) != self._shape:
            return None
        weights = self._weights(self._rating(values))
        if weights is None:
            return None
        graph = self.graph
        program = replace(graph.program, values=values)
        if self._slot is None:
            return assemble(program, replace(self.search, weight=weights))
        moves, split = graph.moves, graph.moves.nnz
        sums = np.bincount(self._slot, weights, split + graph.exits.size + 1).astype(
            float, copy=False
        )
        moves = sparse.csr_array((sums[:split], moves.indices, moves.indptr), shape=moves.shape)
        exits = sums[split:-1].reshape(graph.exits.shape)
        return StateGraph(program, graph.vectors, moves, exits, graph.start, graph.fired)


class GraphCache:
    """Stands in for `explore` in a study in which only the parameters named vary."""

    def __init__(self, varying: Collection[str]) -> None:
        self._varying = frozenset(varying)
        self._templates: list[_Template] = []
        self._lock = threading.Lock()
        self.explorations = 0
        self.largest = 0  # in arcs

    def __call__(
        self, model: Model, values: Values, absorbing: bool, orbits: Orbits, max_states: int | None
    ) -> StateGraph:
        for template in self._templates:
            meaning = template.graph.program.semantics
            fits = meaning.model is model and meaning.absorbing == absorbing
            fits = fits and template.graph.program.orbits == orbits
            if fits and (graph := template.rated(values)) is not None:
                return graph
        reusable = not self._varying.issubset(model.origin.arguments)
        graph = explore(
            model,
            values,
            absorbing=absorbing,
            labelled=reusable,
            max_states=max_states,
            orbits=orbits,
        )
        with self._lock:
            self.explorations += 1
            self.largest = max(self.largest, graph.moves.nnz)
            if graph.search is not None:
                kept = [_Template(graph, self._varying), *self._templates[:63]]
                arcs = np.cumsum([len(template.search.target) for template in kept])
                self._templates = kept[: max(1, int(np.searchsorted(arcs, _MOST_KEPT_ARCS)))]
        return graph

    def __reduce__(self) -> tuple[object, ...]:
        return GraphCache, (self._varying,)  # a worker explores for itself
