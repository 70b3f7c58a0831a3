"""Which states lead where. These questions need the pattern of the rates, not their values."""

import numpy as np

from automaton.arrays import Flags, Ints, Sparse
from automaton.jit import Kernel
from automaton.solvers.chain import entry_rows

_LARGE = 100_000  # states
_PASSES = 40
_TINY = (
    64  # states, for which a few products of matrices are quicker than scipy, let alone its import
)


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
    rows, targets = _arrays(links)
    steps = 0 if len(marked) < 2000 else len(marked) + links.nnz // 4  # small ones never add up
    for turn in range(_PASSES):
        changed = _spread_back(steps, rows, targets, marked, turn % 2 == 1)
        if not changed or marked.all():
            return marked
        if turn > 3 and changed * _PASSES * 4 < len(marked) - marked.sum():
            break
    return reached_from(links.T.tocsr(), marked)


@Kernel
def _spread(row_start: Ints, target: Ints, marked: Flags, queue: Ints, count: int) -> None:
    """The queue begins with the marked states."""
    done = 0
    while done < count:
        for arc in range(row_start[queue[done]], row_start[queue[done] + 1]):
            if not marked[target[arc]]:
                marked[target[arc]], queue[count] = True, target[arc]
                count += 1
        done += 1


def _arrays(links: Sparse) -> tuple[Ints, Ints]:
    return links.indptr.astype(np.int64), links.indices.astype(np.int32, copy=False).view(np.uint32)


def _closure(links: Sparse) -> Flags:
    """Whether each state leads to each other."""
    size = links.shape[0]
    reach = np.eye(size, dtype=np.float32)
    reach[entry_rows(links), links.indices] = 1
    for _ in range(size.bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return reach > 0


def reached_from(links: Sparse, origin: Flags) -> Flags:
    if not origin.any():
        return origin.copy()
    if len(origin) <= _TINY:
        return np.asarray(_closure(links)[origin].any(axis=0))
    if len(origin) > _LARGE:  # where the loop is worth compiling; scipy's takes long to load
        marked, queue = origin.copy(), np.argsort(~origin, kind="stable")
        _spread(30 * links.nnz, *_arrays(links), marked, queue, int(origin.sum()))
        return marked
    from scipy.sparse.csgraph import dijkstra

    distance = dijkstra(links, indices=np.flatnonzero(origin), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(distance))


def components(links: Sparse) -> Ints:
    """Each state's strongly connected component. Arcs lead from high numbers to low."""
    if 0 < (size := links.shape[0]) <= _TINY:
        reach = _closure(links)
        key = reach.sum(axis=1) * size + (reach & reach.T).argmax(axis=1)
        return np.unique(key, return_inverse=True)[1]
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
