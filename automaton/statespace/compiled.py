"""The generator for large models: feeds the compiled loops, and gives them room as they ask."""

from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from automaton import machine, progress
from automaton.arrays import Floats, Ints
from automaton.statespace import kernels
from automaton.statespace.batches import Machine
from automaton.statespace.buffer import Buffer
from automaton.statespace.kernels import ARCS, COMMIT, CULPRIT, FOUND, FRONT, PROPOSE, VALUE
from automaton.statespace.packing import Layout, States
from automaton.statespace.program import Program
from automaton.statespace.search import FaultAt, Search, TooLarge
from automaton.statespace.tape import OPCODES, Tape

_BATCH = 128  # states; their registers then stay in the processor's cache
_WORK_BETWEEN_PAUSES = 50_000_000  # so that progress shows and Ctrl-C is heard
_WAITING = 250_000  # candidates that one core proposes at a time
_REAL = ("weight", "flow", "fate")
_GROWTH = 1.2
_FULLEST_TABLE = 0.6


class Cut(NamedTuple):
    """How to leave states out; see `kernels.Flows`. `visits` are those of the seeds."""

    visits: Floats
    threshold: float
    most_states: int
    killing: float
    follows: bool
    pace: Floats


class CompiledSearch:
    def __init__(
        self,
        program: Program,
        sample: States,
        labelled: bool,
        max_states: int,
        cut: Cut | None = None,
    ) -> None:
        """`sample` holds the first states, from which the fields take their first widths.

        With a `cut`, they are all kept, and the last cause is that of the arcs cut off.
        """
        self._cut, self._visits = cut, Buffer(float)
        self._tape = (program.semantics.absorbing and program.step_with_fates()) or program.step
        seeds = sample if cut else sample[:1]
        self._program, self._labelled, self._max_states = program, labelled, max_states
        self._causes = len(program.semantics.causes)
        self._fired = np.zeros(len(program.semantics.outcomes), dtype=bool)
        self._cursor = np.array([0, len(seeds), 0, 0, 0], dtype=np.int64)
        self._widenings, self._last_arc_to = 0, np.full(4096, -1)

        low, high = map(np.array, program.bounds)
        self._lowest, self._highest = sample.extent()
        # A near bound is likely to be reached, so make room for it now.
        self._lowest = np.where(self._lowest - low < 4096, low, self._lowest)
        self._highest = np.where(high - self._highest < 4096, high, self._highest)

        kinds = (np.int64, np.int64, np.int64, np.int32, float, np.int32, bool, float)
        self._buffers = dict(zip(kernels.Store._fields[:-1], map(Buffer, kinds), strict=True))
        self._lay_out(seeds)
        if cut:
            self._visits.view()[: len(seeds)] = cut.visits

    def run(self) -> Search:
        cursor, program = self._cursor, self._program
        work = len(self._tape.code) + len(self._fired) * (10 + len(program.fate.code) // 8)
        stride = max(1, min(_WORK_BETWEEN_PAUSES // (work + 1), self._max_states // 8))
        # A cut needs the visits of all earlier states, so nothing can be proposed ahead.
        is_shared = machine.cores() > 1 and not self._cut
        with ThreadPoolExecutor(1) as helper:
            while cursor[FRONT] < cursor[FOUND]:
                least = self._rules.batch * max(1, self._rows // 4)
                if is_shared and cursor[FOUND] - cursor[FRONT] >= 3 * least:
                    self._on_two_cores(helper, least)
                else:
                    stop = int(cursor[FRONT]) + (min(stride, 8 * least) if is_shared else stride)
                    self._attend(self._expand(cursor, stop, PROPOSE | COMMIT), cursor)
        return self._result()

    def _expand(self, cursor: Ints, stop: int, stages: int, row: int = 0) -> int:
        return int(kernels.expand.compiled(
            self._step, self._fate, self._rules, self._flows(), self._store(),
            self._candidates, cursor, stop, stages, row,
        ))  # fmt: skip

    def _attend(self, status: int, cursor: Ints) -> None:
        if self._cursor[FOUND] > self._max_states:
            raise TooLarge(self._states())
        if status == kernels.NEEDS_ROOM:
            self._make_room()
        elif status == kernels.NEEDS_WIDTH:
            self._widen(int(cursor[CULPRIT]), int(cursor[VALUE]))
        elif status == kernels.FAULT:
            raise FaultAt(self._result(), int(cursor[CULPRIT]))
        progress.report("Exploring states", int(self._cursor[FOUND]))

    def _on_two_cores(self, helper: Executor, least: int) -> None:
        """While enough states wait. They get the same numbers as on one core."""
        cursor, batch, ahead = self._cursor, self._rules.batch, self._cursor.copy()
        row = 0
        while True:
            begin, end, ahead[FOUND] = int(cursor[FRONT]), int(ahead[FRONT]), cursor[FOUND]
            waiting = int(cursor[FOUND]) - end
            more = min(self._rows, waiting // batch // 2) * batch * (waiting >= 2 * least)
            proposing = helper.submit(self._expand, ahead, end + more, PROPOSE, self._rows - row)
            try:
                committed = self._expand(cursor, end, COMMIT, row)
            finally:
                status = proposing.result()
            self._attend(committed, cursor)
            while cursor[FRONT] < end:
                done = (int(cursor[FRONT]) - begin) // batch
                self._attend(self._expand(cursor, end, COMMIT, row + done), cursor)
            if status != kernels.DONE:  # one core meets it again, in its turn
                stop = int(ahead[FRONT]) + batch
                self._attend(self._expand(cursor, stop, PROPOSE | COMMIT), cursor)
            if status != kernels.DONE or not more:
                return
            row = self._rows - row

    def _flows(self) -> kernels.Flows:
        cut = self._cut or Cut(np.zeros(0), 0.0, 0, 0.0, False, np.zeros(0))
        return kernels.Flows(
            self._causes * bool(self._cut), float(cut.threshold), cut.most_states,
            float(cut.killing), cut.follows, len(cut.visits), cut.pace, self._visits.view(),
        )  # fmt: skip

    def _store(self) -> kernels.Store:
        views = {name: buffer.view() for name, buffer in self._buffers.items()}
        return kernels.Store(**views, last_arc_to=self._last_arc_to)

    def _states(self) -> States:
        words = self._layout.words
        keys = self._buffers["keys"].view()[: self._cursor[FOUND] * words]
        return States(self._layout, keys.reshape(-1, words))

    def _result(self) -> Search:
        self._buffers["table"] = Buffer(np.int64)
        store, states = self._store(), self._states()
        done, arcs = self._cursor[FRONT], self._cursor[ARCS]
        rows = store.row_start[: done + 1]
        search = Search(states, rows, store.target[:arcs], store.weight[:arcs], self._fired)
        search.is_seeded = bool(self._cut)
        if self._labelled:
            search.via, search.instant = store.via[:arcs], store.instant[: len(states)]
        else:
            shape = len(states), self._causes
            search.exits = store.exits[: shape[0] * shape[1]].reshape(shape)
        return search

    def _widen(self, variable: int, value: int) -> None:
        low, high = map(np.array, self._program.bounds)
        self._lowest[variable] = min(self._lowest[variable], value)
        self._highest[variable] = max(self._highest[variable], value)
        states = self._states()
        least, most = states.extent()
        self._lowest, self._highest = (
            np.minimum(self._lowest, least),
            np.maximum(self._highest, most),
        )
        # When many variables outgrow their fields in turn, widen them all at once.
        self._widenings += 1
        chosen = np.arange(len(low)) if self._widenings % 4 == 0 else np.array([variable])
        slack = 3 * (self._highest - self._lowest + 1)[chosen]
        self._highest[chosen] = np.minimum(self._highest[chosen] + slack, high[chosen])
        self._lowest[chosen] = np.maximum(self._lowest[chosen] - slack, low[chosen])
        self._lay_out(states)

    def _lay_out(self, states: States) -> None:
        program, meaning, orbits = self._program, self._program.semantics, self._program.orbits
        # Like parts change places, so their fields must be alike.
        self._lowest = orbits.shared(self._lowest, np.minimum)
        self._highest = orbits.shared(self._highest, np.maximum)
        layout = self._layout = Layout(self._lowest.tolist(), self._highest.tolist())
        layout.mask = orbits.shared(layout.mask, np.minimum)
        batch = int(np.clip(2_000_000 // (len(self._fired) * layout.words + 1), 8, _BATCH))
        fields = np.column_stack([layout.word, layout.shift, layout.mask, layout.offset])
        self._step = _machine(self._tape, fields, batch)
        self._fate = _machine(program.fate, fields, batch)

        variables = np.array([v for assigned in meaning.assigned for v in assigned], dtype=int)
        low, high = (np.array(bound)[variables] for bound in program.bounds)
        registers = self._step.outputs[len(meaning.weights) :][: len(variables)]
        members = [np.ravel(blocks) for blocks in orbits.classes]
        firsts = np.cumsum([0, *map(len, members)])
        disturbed = [orbits.disturbed_by(assigned) for assigned in meaning.assigned]
        shapes = [(firsts[k], len(x), len(x[0])) for k, x in enumerate(orbits.classes)]
        self._rules = kernels.Rules(
            np.cumsum([0, *map(len, meaning.assigned)], dtype=np.int64),
            _rows(np.column_stack([registers, fields[variables], low, high, variables]), 8),
            self._fired, layout.words, batch, self._causes, self._labelled,
            0 if self._tape is program.step else len(program.step.outputs),
            np.cumsum([0, *map(len, disturbed)], dtype=np.int64),
            _rows([shapes[k] for own in disturbed for k in own], 3),
            _rows([fields[v, :3] for own in members for v in own], 3),
        )  # fmt: skip
        room = batch * len(self._fired) + 1
        sizes = {"keys": room * layout.words, "absent_keys": room * layout.words}
        sizes |= {"row_end": batch, "live": len(self._fired) + 1}
        self._rows = int(np.clip(_WAITING // (room * layout.words), 1, 64))  # for each core
        self._candidates = kernels.Candidates(*(
            np.zeros((2 * self._rows, sizes.get(name, room)), float if name in _REAL else np.int64)
            for name in kernels.Candidates._fields
        ))  # fmt: skip

        keys = states.repacked(layout).keys.ravel()
        self._buffers["keys"], self._buffers["table"] = Buffer(np.int64), Buffer(np.int64)
        self._buffers["keys"].reserve(len(keys))
        self._buffers["keys"].view()[:] = keys
        self._make_room()

    def _make_room(self) -> None:
        buffers, found, words = self._buffers, int(self._cursor[FOUND]), self._layout.words
        most = self._rules.batch * len(self._fired) + 1

        def enough(room: int, used: int) -> int:
            return room if used + most < room else int(_GROWTH * used) + most + 65536

        states = enough(buffers["row_start"].size - 1, found)
        arcs = enough(buffers["target"].size, int(self._cursor[ARCS]))
        sizes = {"keys": states * words, "row_start": states + 1, "target": arcs, "weight": arcs}
        sizes |= {"via": arcs, "instant": states} if self._labelled else {}
        sizes |= {} if self._labelled else {"exits": states * self._causes}
        sizes["table"] = 2 << int(states / _FULLEST_TABLE).bit_length()
        needed = sum(size * buffers[name].dtype.itemsize for name, size in sizes.items())
        if needed > machine.memory() // 2 or arcs >= 2**31:
            raise TooLarge(self._states(), out_of_memory=True)
        outgrown = sizes["table"] > buffers["table"].size
        if outgrown:
            buffers["table"] = Buffer(np.int64)
        for name, size in sizes.items():
            buffers[name].reserve(size)
        self._visits.reserve(states if self._cut else 0)
        if outgrown:
            kernels.rehash.compiled(buffers["keys"].view(), found, words, buffers["table"].view())


def _rows(rows: Any, width: int) -> Any:
    return np.ascontiguousarray(np.array(rows, dtype=np.int64).reshape(-1, width))


def _machine(tape: Tape, fields: Any, batch: int) -> Machine:
    stride = batch + 8  # not a power of two, so that registers do not share cache sets
    at = {r: i * stride for i, r in enumerate([*tape.used_inputs, *tape.constants])}
    # A register is used again once nothing reads it any more, so that they all stay in the cache.
    last_read = {r: k for k, instruction in enumerate(tape.code) for r in instruction.operands}
    kept, size = {*tape.outputs, *at}, len(at)
    free: list[int] = []
    for k, (_, result, operands) in enumerate(tape.code):
        at[result], size = (free.pop(), size) if free else (size * stride, size + 1)
        free += {at[r] for r in operands if last_read[r] == k and r not in kept}
    registers = np.zeros(size * stride)
    for register, value in tape.constants.items():
        registers[at[register] : at[register] + stride] = value
    code = [
        (OPCODES[op], at[result], *(at[r] for r in (operands * 3)[:3]))
        for op, result, operands in tape.code
    ]
    loads = [(at[v], *fields[v]) for v in tape.used_inputs]
    outputs = np.array([at[register] for register in tape.outputs], dtype=np.int64)
    return Machine(_rows(code, 5), _rows(loads, 5), registers, outputs)
