"""The compiled generator's inner loops.

They run a model's tape over a batch of states, and look the successors up in an open-addressing
hash table.

Where the step also gives each successor's fate, failed ones need no look-up, and the condition of
failure is not run again. It does run wherever that fate is NaN.
"""

from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import Flags, Floats, Ints
from automaton.jit import Kernel, apart, helper, inlined
from automaton.statespace.batches import Machine, run_batch

# Why `expand` returned.
DONE, NEEDS_ROOM, NEEDS_WIDTH, FAULT = range(4)
# Its two stages, as bits. One core can propose the successors of later states while another
# commits those of earlier ones. Only that one touches the table, which so stays in its cache.
PROPOSE, COMMIT = 1, 2
# The entries of its `cursor`.
FRONT, FOUND, ARCS, CULPRIT, VALUE = range(5)

_FAINT = 0.02
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_u = np.uint64  # an unsigned index needs no check for wrap-around, so its loop vectorises


class Rules(NamedTuple):
    first_assignment: Ints  # for each branch
    assignments: Ints  # rows of: register, word, shift, mask, offset, low, high, variable
    fired: Flags
    words: int
    batch: int
    causes: int
    labelled: bool
    first_fate: int  # among the outputs of a step, that for the first branch; 0 if there is none
    first_class: Ints  # for each branch, where its rows of `classes` begin
    classes: Ints  # of like parts, to be sorted; rows of: first field, blocks, fields in a block
    fields: Ints  # rows of: word, shift, mask


class Flows(NamedTuple):
    """For a search that cuts off the arcs with too little flow. `lost` is then their cause."""

    lost: int
    threshold: float
    most_states: int
    killing: float  # a rate at which every state is left besides, for the horizon
    follows: bool  # whether the fastest arc of each state is kept in any case
    seeds: int  # their visits are known already
    pace: Floats  # for each branch, the rate that a weight of 1 stands for
    visits: Floats


class Store(NamedTuple):
    keys: Ints
    table: Ints  # pairs of: fingerprint, state number + 1
    row_start: Ints
    target: Ints
    weight: Floats
    via: Ints
    instant: Flags
    exits: Floats
    last_arc_to: Ints  # by a target's low bits


class Candidates(NamedTuple):
    """The successors of one batch of states, until they have their numbers. `expand` gets a row
    of each for every batch that may wait."""

    keys: Ints
    fingerprint: Ints
    weight: Floats
    flow: Floats
    fate: Floats  # NaN until it is known
    via: Ints
    target: Ints
    row_end: Ints
    absent: Ints  # those not in the table, and their keys
    absent_keys: Ints
    live: Ints  # the branches that fire in one state


@inlined
def _fingerprint(keys: Ints, at: Any, words: Any) -> Any:
    """A hash that is one-to-one on keys of a single word."""
    h = _u(keys[at]) * _MULTIPLIER
    for w in range(_u(1), words):
        h = (h ^ h >> _u(32) ^ _u(keys[at + w])) * _MULTIPLIER
    h = (h ^ h >> _u(32)) * _MULTIPLIER
    return np.int64(h ^ h >> _u(29))


@Kernel
def rehash(keys: Ints, count: int, words: int, table: Ints) -> None:
    last = len(table) - 2
    for state in range(count):
        fingerprint = _fingerprint(keys, _u(state * words), _u(words))
        slot = fingerprint >> 20 & last
        while table[slot + 1] != 0:
            slot = (slot + 2) & last
        table[slot], table[slot + 1] = fingerprint, state + 1


@inlined
def _copy(source: Ints, begin: Any, target: Ints, at: Any, words: Any) -> None:
    target[at] = source[begin]  # one word is the common case, and needs no loop
    for w in range(_u(1), words):
        target[at + w] = source[begin + w]


@inlined
def _probe(store: Store, new: Candidates, c: int, words: int) -> Any:
    """The slot that holds candidate `c`, or the empty one where it belongs."""
    table, fingerprint, last = store.table, new.fingerprint[c], len(store.table) - 2
    slot = fingerprint >> 20 & last
    while table[_u(slot + 1)] != 0:
        if table[_u(slot)] == fingerprint:
            if words == 1:
                break
            w, at = 0, (table[_u(slot + 1)] - 1) * words
            while w < words and store.keys[at + w] == new.keys[c * words + w]:
                w += 1
            if w == words:
                break
        slot = (slot + 2) & last
    return slot


@inlined
def _sort(keys: Ints, at: Any, fields: Ints, first: int, blocks: int, width: int) -> None:
    """Insertion sort on the packed state. It was sorted but for what one branch has changed."""
    for block in range(1, blocks):
        for here in range(first + block * width, first, -width):
            difference, w = 0, 0
            while difference == 0 and w < width:
                a, b = _u(here - width + w), _u(here + w)
                difference = keys[at + _u(fields[a, 0])] >> fields[a, 1] & fields[a, 2]
                difference -= keys[at + _u(fields[b, 0])] >> fields[b, 1] & fields[b, 2]
                w += 1
            if difference <= 0:
                break
            for k in range(w - 1, width):
                a, b = _u(here - width + k), _u(here + k)
                x, y = at + _u(fields[a, 0]), at + _u(fields[b, 0])
                change = (keys[x] >> fields[a, 1] ^ keys[y] >> fields[b, 1]) & fields[a, 2]
                keys[x] ^= change << fields[a, 1]
                keys[y] ^= change << fields[b, 1]


@apart
def _successors(
    step: Machine, rules: Rules, keys: Ints, new: Candidates, cursor: Ints, count: int
) -> int:
    first_assignment, assignments, fired = rules.first_assignment, rules.assignments, rules.fired
    r, outputs, live, new_keys = step.registers, step.outputs, new.live, new.keys
    first_class, classes = rules.first_class, rules.classes
    front, words, total = cursor[FRONT], _u(rules.words), _u(0)
    for s in range(count):
        enabled = 0
        for b in range(len(fired)):  # no branch here: it would be mispredicted
            live[_u(enabled)] = b
            enabled += r[_u(outputs[b] + s)] != 0
        own = _u(front + s) * words
        for k in range(enabled):
            branch = _u(live[k])
            rate, at = r[_u(outputs[branch] + s)], total * words
            if not 0 < rate < np.inf:
                cursor[CULPRIT] = front + s
                return FAULT
            _copy(keys, own, new_keys, at, words)
            for a in range(_u(first_assignment[branch]), _u(first_assignment[branch + _u(1)])):
                value = r[_u(assignments[a, 0] + s)]
                whole = int(value) if abs(value) < 1e18 else 0
                if value != whole or not assignments[a, 5] <= whole <= assignments[a, 6]:
                    cursor[CULPRIT] = front + s
                    return FAULT
                field, mask = whole - assignments[a, 4], assignments[a, 3]
                if field & ~mask:
                    cursor[CULPRIT], cursor[VALUE] = assignments[a, 7], whole
                    return NEEDS_WIDTH
                word, shift = at + _u(assignments[a, 1]), assignments[a, 2]
                new_keys[word] = new_keys[word] & ~(mask << shift) | field << shift
            fired[branch] = True
            fate = r[_u(outputs[_u(rules.first_fate) + branch] + s)] if rules.first_fate else np.nan
            new.weight[total], new.via[total], new.fate[total] = rate, branch, fate
            new.fingerprint[total] = 0
            if not fate > 0:
                for row in range(_u(first_class[branch]), _u(first_class[branch + _u(1)])):
                    _sort(
                        new_keys,
                        at,
                        rules.fields,
                        classes[row, 0],
                        classes[row, 1],
                        classes[row, 2],
                    )
                new.fingerprint[total] = _fingerprint(new_keys, at, words)
            total += _u(1)
        new.row_end[s] = total
    return DONE


@helper
def _share_flows(
    step: Machine, instant: int, flows: Flows, new: Candidates, front: int, count: int
) -> None:
    """A flow that is negative marks an arc that must be kept."""
    begin, faint = 0, 0.0 if flows.follows else _FAINT * flows.threshold
    for s in range(count):
        outflow, fastest, most = flows.killing, begin, 0.0
        for c in range(begin, new.row_end[s]):
            rate = new.flow[c] = new.weight[c] * flows.pace[new.via[c]]
            outflow += rate
            if rate > most:
                fastest, most = c, rate
        is_instant = step.registers[instant + s] == 1
        has_room = front + s < 2 * flows.most_states + 200_000
        share = max(flows.visits[front + s], 1e-300) / (outflow - is_instant * flows.killing)
        for c in range(begin, new.row_end[s]):
            is_needed = (flows.follows or is_instant) and c == fastest and has_room
            flow = max(new.flow[c] * share, 1e-300)
            # Most arcs are far too faint to matter. Cutting them unseen spares a cache miss each.
            is_faint = flow < faint and new.flow[c] < _FAINT * outflow and new.fate[c] == 0
            new.flow[c] = -flow if is_needed else flow
            if is_faint and not is_needed:
                new.fate[c], new.fingerprint[c] = flows.lost, 0
        begin = new.row_end[s]


@helper
def _look_up(store: Store, new: Candidates, total: int, words: int) -> int:
    """Number the candidates that are known, and list the others."""
    table, last = store.table, len(store.table) - 2
    # These loads do not depend on each other, so their cache misses overlap.
    for c in range(total):
        new.target[c] = table[_u((new.fingerprint[c] >> 20 & last) + 1)] - 1
    pending = 0
    for c in range(total):
        hit = table[_u(new.fingerprint[c] >> 20 & last)] == new.fingerprint[c]
        new.absent[_u(pending)] = c
        has_failed = new.fate[c] > 0
        pending += not (has_failed | (hit & (words == 1) & (new.target[c] >= 0)))
        new.target[c] = -int(new.fate[c]) if has_failed else new.target[c]
    absent = 0
    for k in range(pending):
        c = new.absent[k]
        new.target[c] = table[_probe(store, new, c, words) + 1] - 1
        if new.target[c] < 0:
            _copy(new.keys, _u(c * words), new.absent_keys, _u(absent * words), _u(words))
            new.absent[absent] = c
            absent += 1
    return absent


@helper
def _admit(
    fate: Machine,
    rules: Rules,
    flows: Flows,
    store: Store,
    new: Candidates,
    cursor: Ints,
    absent: int,
) -> int:
    """Number the new states. Failed ones stay out of the table: they are often the most."""
    words, table = rules.words, store.table
    for first in range(0, absent, rules.batch):
        size = min(rules.batch, absent - first)
        has_run = False
        for k in range(size):
            c = new.absent[first + k]
            cause = new.fate[c]
            if cause != cause:
                if not has_run:
                    run_batch(fate, new.absent_keys, first, words, size)
                cause, has_run = fate.registers[fate.outputs[0] + k], True
            if cause != cause:
                s = 0
                while new.row_end[s] <= c:
                    s += 1
                cursor[CULPRIT] = cursor[FRONT] + s
                return FAULT
            if cause > 0:
                new.target[c] = -int(cause)
                continue
            slot = _probe(store, new, c, words)
            if table[slot + 1] == 0:
                flow = new.flow[c]
                is_full = cursor[FOUND] >= flows.most_states
                if flows.lost and flow > 0 and (flow < flows.threshold or is_full):
                    new.target[c] = -flows.lost
                    continue
                _copy(new.keys, _u(c * words), store.keys, _u(cursor[FOUND] * words), _u(words))
                cursor[FOUND] += 1
                table[slot], table[slot + 1] = new.fingerprint[c], cursor[FOUND]
            new.target[c] = table[slot + 1] - 1
    return DONE


@apart
def _write_rows(rules: Rules, store: Store, new: Candidates, cursor: Ints, count: int) -> None:
    target, weight, last_arc_to = store.target, store.weight, store.last_arc_to
    arcs, begin, low_bits = cursor[ARCS], 0, len(last_arc_to) - 1
    for s in range(count):
        state, row = cursor[FRONT] + s, arcs
        for c in range(_u(begin), _u(new.row_end[s])):
            to = new.target[c]
            if rules.labelled:
                store.via[_u(arcs)] = new.via[c]
            elif to < 0:
                store.exits[_u(state * rules.causes - 1 - to)] += new.weight[c]
                continue
            elif to == state:
                continue
            elif last_arc_to[_u(to & low_bits)] >= row:  # this row may hold the target already
                same = row
                while same < arcs and target[same] != to:
                    same += 1
                if same < arcs:
                    weight[same] += new.weight[c]
                    continue
            last_arc_to[_u(to & low_bits)] = arcs
            target[_u(arcs)], weight[_u(arcs)] = to, new.weight[c]
            arcs += 1
        store.row_start[state + 1], begin = arcs, new.row_end[s]
    cursor[ARCS] = arcs


@Kernel
def expand(
    step: Machine, fate: Machine, rules: Rules, flows: Flows, store: Store, waiting: Candidates,
    cursor: Ints, stop: int, stages: int, row: int,
) -> int:  # fmt: skip
    """Expand the states from cursor[FRONT] to `stop`, unless something needs the caller.

    With one stage alone, each batch takes the next `row` of those waiting.
    """
    while cursor[FRONT] < min(cursor[FOUND], stop):
        front, status = cursor[FRONT], DONE
        count = min(rules.batch, cursor[FOUND] - front)
        most = count * len(rules.fired)
        is_full = cursor[FOUND] + most >= len(store.row_start) or cursor[ARCS] + most > len(
            store.target
        )
        if is_full and stages & COMMIT:
            return NEEDS_ROOM
        new = Candidates(
            waiting.keys[row], waiting.fingerprint[row], waiting.weight[row], waiting.flow[row],
            waiting.fate[row], waiting.via[row], waiting.target[row], waiting.row_end[row],
            waiting.absent[row], waiting.absent_keys[row], waiting.live[row],
        )  # fmt: skip
        if stages & PROPOSE:
            run_batch(step, store.keys, front, rules.words, count)
            status = _successors(step, rules, store.keys, new, cursor, count)
            instant = step.outputs[rules.first_fate - 1]
            if status == DONE:
                if flows.lost:
                    _share_flows(step, instant, flows, new, front, count)
                for s in range(count if rules.labelled else 0):
                    store.instant[front + s] = step.registers[instant + s] == 1
        if status == DONE and stages & COMMIT:
            absent = _look_up(store, new, new.row_end[count - 1], rules.words)
            status = _admit(fate, rules, flows, store, new, cursor, absent)
            if status == DONE:
                for c in range(new.row_end[count - 1] if flows.lost else 0):
                    if new.target[c] >= max(flows.seeds, front + count):
                        flows.visits[new.target[c]] += abs(new.flow[c])
                _write_rows(rules, store, new, cursor, count)
        if status != DONE:
            return int(status)
        cursor[FRONT] += count
        row += stages != PROPOSE | COMMIT
    return DONE
