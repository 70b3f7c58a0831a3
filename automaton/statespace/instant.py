"""Resolves instant states exactly, loops included.

Row i of M holds the probabilities of the next state from the instant state i. The settled
outcome x_i obeys x_i = sum_j M_ij x_j. A self-loop only repeats the choice, so it is dropped
and the row is divided by the sum of the rest, which needs no subtraction. Each round then
substitutes a set of rows that do not refer to each other, until no row names an instant state.
"""

import numpy as np
from scipy import sparse

from automaton.arrays import Floats, Sparse
from automaton.solvers.chain import entry_rows, sparse_matrix


class EndlessLoop(Exception):
    def __init__(self, state: int) -> None:
        self.state = state


def settle(steps: Sparse, earned: Floats) -> tuple[Sparse, Floats]:
    """Where each instant state ends, and what it earns on the way on average.

    The first columns of `steps` are the instant states themselves; the result has the rest.
    """
    count = steps.shape[0]
    priority = np.random.default_rng(0).permutation(count)  # any order is right; this one is quick
    while True:
        rows, columns, shares = entry_rows(steps), steps.indices, steps.data
        moving = rows != columns
        rows, columns, shares = rows[moving], columns[moving], shares[moving]
        total = np.bincount(rows, shares, minlength=count)
        if not total.all():
            raise EndlessLoop(int(np.argmin(total)))
        shares, earned = shares / total[rows], earned / total[:, None]
        steps = sparse_matrix(rows, columns, shares, steps.shape)
        inner = columns < count
        if not inner.any():
            return steps[:, count:], earned

        chosen = np.zeros(steps.shape[1], dtype=bool)
        chosen[columns[inner]] = True
        rank = priority + count * (np.bincount(rows[inner], minlength=count) == 0)
        rivals = inner & chosen[rows]
        a, b = rows[rivals], columns[rivals]
        chosen[np.where(rank[a] < rank[b], a, b)] = False

        gone = chosen[columns]
        into = sparse_matrix(rows[gone], columns[gone], shares[gone], (count, count))
        kept = sparse_matrix(rows[~gone], columns[~gone], shares[~gone], steps.shape)
        steps, earned = sparse.csr_array(kept + into @ steps), earned + into @ earned
