"""Which states lead where. These questions need the pattern of the rates, not their values."""

import numpy as np

from automaton.arrays import Flags, Ints, Sparse
from automaton.jit import Kernel
from automaton.solvers.chain import entry_rows

_PASSES = 40


@Kernel
def _spread_back(row_start: Ints, target: Ints, marked: Flags, upward: bool) -> int:
    changed, size = 0, len(marked)
    for k in range(size):
        i = k if upward else size - 1 - k
        if not marked[i]:
            for arc in range(row_start[i], row_start[i + 1]):
                if marked[target[arc]]:
                    marked[i] = True
                    changed += 1
                    break
    return changed


def leading_to(links: Sparse, goal: Flags) -> Flags:
    """The states from which the goal can be reached."""
    marked = goal.copy()
    if marked.all() or not marked.any():
        return marked
    # In breadth-first order a few passes nearly always do, and need no transposed matrix.
    rows = links.indptr.astype(np.int64)
    targets = links.indices.astype(np.int32, copy=False).view(np.uint32)
    steps = 0 if len(marked) < 2000 else len(marked) + links.nnz // 4  # small ones never add up
    for turn in range(_PASSES):
        changed = _spread_back(steps, rows, targets, marked, turn % 2 == 1)
        if not changed or marked.all():
            return marked
        if turn > 3 and changed * _PASSES * 4 < len(marked) - marked.sum():
            break
    return reached_from(links.T.tocsr(), marked)


def reached_from(links: Sparse, origin: Flags) -> Flags:
    from scipy.sparse.csgraph import dijkstra

    if not origin.any():
        return origin.copy()
    distance = dijkstra(links, indices=np.flatnonzero(origin), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(distance))


def components(links: Sparse) -> Ints:
    """Each state's strongly connected component. Arcs lead from high numbers to low."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(links, connection="strong")[1])


def closed_classes(links: Sparse, leaking: Flags) -> Ints:
    """For each state, the number of the class that it never leaves, or -1."""
    label = components(links)
    is_open = np.zeros(label.max() + 1, dtype=bool)
    source = label[entry_rows(links)]
    is_open[source[source != label[links.indices]]] = True
    is_open[label[leaking]] = True
    return np.where(is_open, -1, np.cumsum(~is_open) - 1)[label]


def has_cycle(links: Sparse) -> bool:
    return bool(components(links).max(initial=-1) + 1 < links.shape[0])
