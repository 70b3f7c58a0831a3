"""Random dynamic fault trees, and their meaning worked out one state at a time.

Nothing here is shared with the product, and nothing is forgotten, lumped or split.
"""

import random
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

SPARES = ("wsp", "csp")
CONSTRAINTS = ("fdep", "pdep", "seq", "mutex")


@dataclass
class Tree:
    """An event is {attribute: value}. A gate is (type, inputs), and comes after its inputs."""

    events: dict = field(default_factory=dict)
    gates: dict = field(default_factory=dict)
    top: str = ""

    def text(self):
        lines = [f'toplevel "{self.top}";']
        for name, (kind, inputs) in self.gates.items():
            lines.append(" ".join([f'"{name}"', kind, *(f'"{x}"' for x in inputs)]) + ";")
        for name, data in self.events.items():
            lines.append(" ".join([f'"{name}"', *(f"{k}={v}" for k, v in data.items())]) + ";")
        return "\n".join(lines) + "\n"


def random_tree(seed, size=6):
    chance, tree, spares = random.Random(seed), Tree(), []
    rates = chance.choice([[1], [0.5, 1, 2], [0, 0.3, 1, 1, 4]])

    def event():
        data = {
            "lambda": chance.choice(rates),
            "dorm": chance.choice([0, 0, 0.5, 1, 2][: 2 * len(rates)]),
        }
        if chance.random() < 0.08:
            data = {"prob": chance.choice([0, 0.3, 0.6, 1])}
        elif chance.random() < 0.08:
            data["phases"] = 2
        tree.events[name := f"e{len(tree.events)}"] = data
        return name

    def gate(kind, inputs):
        tree.gates[name := f"g{len(tree.gates)}"] = kind, inputs
        return name

    def node(room, pool):
        """`pool` has what may be read again without joining two spare modules."""
        if pool and chance.random() < 0.2:
            return chance.choice(pool)
        if room <= 1 or len(tree.events) >= size:
            pool.append(event())
            return pool[-1]
        count = chance.choice([2, 2, 3])
        kind = chance.choice(["and", "or", "or", "vot2", "pand", "por", "wsp", "wsp", "wsp"])
        if kind == "wsp":
            inputs = [node(room // count, pool if chance.random() < 0.2 else [])]
            for _ in range(count - 1):
                is_shared = spares and chance.random() < 0.6
                inputs.append(chance.choice(spares) if is_shared else node(room // count, []))
            inputs = list(dict.fromkeys(inputs))
            spares.extend(inputs[1:])
        else:
            inputs = [node(-(-room // count), pool) for _ in range(count)]
            kind += "-excl" * (kind[0] == "p" and chance.random() < 0.3)
        pool.append(gate(kind, inputs))
        return pool[-1]

    tree.top = node(size + 2, [])
    if spares and chance.random() < 0.15:
        gate("wsp", [event(), chance.choice(spares)])
    nodes = [*tree.events, *tree.gates]
    for _ in range(chance.choice([0, 1, 1, 2, 3])):
        kind = chance.choice(["fdep", "fdep", "fdep", "pdep=0.4", "seq", "mutex"])
        first = event() if chance.random() < 0.3 else chance.choice(nodes)
        others = [x for x in (nodes if kind in CONSTRAINTS[2:] else tree.events) if x != first]
        if others:
            gate(kind, [first, *chance.sample(others, min(len(others), chance.choice([1, 2, 2])))])
    return tree


class Naive:
    """A state is the phases left, what each gate remembers, the active modules, and the coins.

    `choose` picks the next of the pending steps, which come in the order written.
    """

    def __init__(self, tree, choose=lambda pending: pending[0]):
        self.tree, self._choose = tree, choose
        self._gates = {n: g for n, g in tree.gates.items() if not g[0].startswith(CONSTRAINTS)}
        self._forcing = [(None, [e], d["prob"]) for e, d in tree.events.items() if "prob" in d]
        for kind, (trigger, *dependents) in tree.gates.values():
            if kind.startswith(("fdep", "pdep")):
                self._forcing.append((trigger, dependents, float(kind.partition("=")[2] or 1)))
        self._module = {}
        for head in (x for kind, inputs in self._gates.values() if kind in SPARES for x in inputs):
            if tree.top not in (members := self._joined(head)):
                self._module |= dict.fromkeys(members, head)
        self._settled, self._failed = cache(self._settled), cache(self._failed)

    def _joined(self, head):
        found, size = {head}, 0
        while size < (size := len(found)):
            for name, (kind, inputs) in self._gates.items():
                if kind not in SPARES and found & {name, *inputs}:
                    found |= {name, *inputs}
        return found

    def _update(self, left, memory, before=None):
        """What has failed. Given what had `before`, the gates change their `memory` on the way."""
        failed = {name for name, count in zip(self.tree.events, left, strict=True) if not count}
        for name, (kind, inputs) in self._gates.items():
            down = [x in failed for x in inputs]
            if kind in SPARES:
                while memory[name] < len(inputs) and (
                    down[memory[name]] or self._is_taken(inputs[memory[name]], name, memory)
                ):
                    memory[name] += 1
                has_failed = memory[name] == len(inputs)
            elif kind.startswith("p"):
                earlier = (
                    [x in before for x in inputs] if "excl" in kind and before is not None else down
                )
                for k in (k for k in range(1, len(inputs)) if down[k] and before is not None):
                    if not all(earlier[: k if kind.startswith("pand") else 1]):
                        memory[name] = 1
                has_failed = not memory[name] and (
                    all(down) if kind.startswith("pand") else down[0]
                )
            else:
                has_failed = sum(down) >= {"and": len(down), "or": 1, "vot2": 2}[kind]
            failed |= {name} if has_failed else set()
        return failed

    def _is_taken(self, spare, asking, memory):
        return any(
            kind in SPARES and name != asking and inputs[memory[name] :][:1] == [spare]
            for name, (kind, inputs) in self._gates.items()
        )

    def _failed(self, state):
        return self._update(state[0], dict(zip(self._gates, state[1], strict=True)))

    def _with_activation(self, left, memory, active, coins):
        active, size = set(active), -1
        while size < (size := len(active)):
            for name, (kind, inputs) in self._gates.items():
                if kind in SPARES and (name not in self._module or self._module[name] in active):
                    active.update(inputs[memory[name] :][:1])
        return left, tuple(memory.values()), frozenset(active), coins

    def _after(self, state, event, to=0):
        """None if a restriction forbids it."""
        left = tuple(
            to if x == event else n for x, n in zip(self.tree.events, state[0], strict=True)
        )
        memory = dict(zip(self._gates, state[1], strict=True))
        failed = self._update(left, memory, self._failed(state))
        for kind, inputs in self.tree.gates.values():
            down = [x in failed for x in inputs]
            if (kind == "mutex" and sum(down) > 1) or (
                kind == "seq" and down != sorted(down)[::-1]
            ):
                return None
        return self._with_activation(left, memory, *state[2:])

    def _settled(self, state):
        failed, pending = self._failed(state), []
        for k, (trigger, dependents, p) in enumerate(self._forcing):
            if state[3][k] is None and (trigger is None or trigger in failed):
                tossed = [
                    (*state[:3], (*state[3][:k], x, *state[3][k + 1 :])) for x in (True, False)
                ]
                pending.append([x for x in zip(tossed, (p, 1 - p), strict=True) if x[1]])
            elif state[3][k]:
                afters = (self._after(state, x) for x in dependents if x not in failed)
                pending += [[(after, 1)] for after in afters if after]
        if self.tree.top in failed or not pending:
            return {"down" if self.tree.top in failed else state: 1}
        ends = {}
        for after, p in self._choose(pending):
            for end, q in self._settled(after).items():
                ends[end] = ends.get(end, 0) + p * q
        return ends

    def _arcs(self, state):
        arcs = {}
        for (name, data), left in zip(self.tree.events.items(), state[0], strict=True):
            is_active = name not in self._module or self._module[name] in state[2]
            rate = data.get("lambda", 0) * (1 if is_active else data.get("dorm", 1))
            if left and rate and (after := self._after(state, name, left - 1)):
                for end, p in self._settled(after).items():
                    arcs[end] = arcs.get(end, 0) + rate * p
        return arcs

    def solve(self, time=1.0):
        """The MTTF, and the unreliability at that time."""
        left = tuple(data.get("phases", 1) for data in self.tree.events.values())
        coins = (None,) * len(self._forcing)
        start = self._settled(self._with_activation(left, dict.fromkeys(self._gates, 0), (), coins))
        arcs = {"down": {}}

        @cache
        def life(state):
            if state == "down":
                return 0.0
            own = arcs[state] = self._arcs(state)
            rest = sum(rate * life(after) for after, rate in own.items())
            return (1 + rest) / sum(own.values()) if own else np.inf

        mttf = sum(p * life(state) for state, p in start.items())
        place = {state: k for k, state in enumerate(arcs)}
        flows, p = sparse.lil_array((len(place), len(place))), np.zeros(len(place))
        for state, own in arcs.items():
            p[place[state]], flows[place[state], place[state]] = (
                start.get(state, 0),
                -sum(own.values()),
            )
            for after, rate in own.items():
                flows[place[after], place[state]] = rate
        return mttf, expm_multiply(flows.tocsc() * time, p)[0]
