"""Random small models give the same graph as a naive interpreter, on every code path."""

import math
import random
from collections import defaultdict
from fractions import Fraction
from types import SimpleNamespace

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import automaton
from automaton import Branch, Model, ModelError, Rule, Variable
from automaton.statespace import batches
from automaton.statespace.tape import OPCODES
from tests.support import close

# The same source text is evaluated once with our expressions and once with Python's numbers.
NUMBERS = SimpleNamespace(
    where=lambda c, a, b: a() if c else b(), minimum=min, maximum=max, floor=math.floor,
    ceil=math.ceil, exp=math.exp, log=math.log, negate=lambda c: not c,
)  # fmt: skip
FORMULAS = SimpleNamespace(
    **{
        name: getattr(automaton, name)
        for name in ("minimum", "maximum", "floor", "ceil", "exp", "log")
    },
    where=lambda c, a, b: automaton.where(c, a(), b()),
    negate=lambda c: ~c,
)


class RandomModel:
    def __init__(self, seed, instant):
        rng = self.rng = random.Random(seed)
        self.count = rng.randint(1, 3)
        self.start = tuple(rng.randint(0, 2) for _ in range(self.count))
        self.rules = [self.rule(instant and rng.random() < 0.3) for _ in range(rng.randint(2, 6))]
        self.causes = {
            name: f"({self.condition(1)} & (v[0] == {rng.randint(2, 4)}))" for name in "ab"
        }

    def __repr__(self):
        return repr((self.start, self.rules, self.causes))

    def number(self, depth):
        rng, v = self.rng, f"v[{self.rng.randrange(self.count)}]"
        if depth == 0:
            return rng.choice([v, v, f"({v} + 1)", f"({v} - 2)"])
        a, b = self.number(depth - 1), self.number(depth - 1)
        return rng.choice([
            f"({a} + {b})", f"({a} - {b})", f"({a} * {b})", f"(-{a})", f"({a} // 2)", f"({a} % 3)",
            f"f.minimum({a}, {b})", f"f.maximum({a}, {b})", f"f.floor({a} / 2)", f"f.ceil({a} / 4)",
            f"({a} ** 2)", f"({a} + {self.condition(depth - 1)})",
            f"f.where({b} != 0, lambda: {a} // {b}, lambda: {v})",
        ])  # fmt: skip

    def condition(self, depth):
        sign = self.rng.choice(["<", "<=", ">", ">=", "==", "!=", "!="])
        simple = f"({self.number(depth)} {sign} {self.rng.randint(0, 3)})"
        if depth == 0:
            return simple
        other = self.condition(depth - 1)
        return self.rng.choice(
            [simple, f"({simple} & {other})", f"({simple} | {other})", f"f.negate({other})"]
        )

    def rule(self, instant):
        rng = self.rng
        rate = rng.choice(
            ["1.5", "abs({0})", "f.exp({0} % 3)", "f.log(2 + abs({0}))", "1 / (1 + {0} ** 2)"]
        )
        shares = rng.choice([["1"], ["0.25", "0.75"], ["(v[0] % 2) / 2", "1 - (v[0] % 2) / 2"]])
        branches = [
            (
                share,
                {i: f"{self.number(1)} % 6 - 1" for i in range(self.count) if rng.random() < 0.6},
            )
            for share in shares
        ]
        when = f"({self.condition(1)} & {self.condition(0)})" if instant else self.condition(1)
        return when, None if instant else rate.format(self.number(1)), branches

    def model(self, padding):
        # Padding that is nearly full spreads the real variables over several machine words.
        v = [Variable(f"v{i}", start, low=None) for i, start in enumerate(self.start)]
        pads = [Variable(f"p{i}", 4000, high=4090) for i in range(padding)]

        def value(text):
            return eval(text, {"v": v, "f": FORMULAS})

        rules = [
            Rule(
                f"r{k}",
                when=value(when),
                **({"mean_time": 0} if rate is None else {"rate": value(rate)}),
                then=[
                    Branch(value(p), {v[i]: value(x) for i, x in to.items()}) for p, to in branches
                ],
            )
            for k, (when, rate, branches) in enumerate(self.rules)
        ]
        state = [x for i, own in enumerate(v) for x in (own, *pads[i :: len(v)])]
        causes = {name: value(text) for name, text in self.causes.items()}
        return Model("random", state=state, rules=rules, fails_when=causes), [
            list(map(id, state)).index(id(x)) for x in v
        ]

    def naive(self, absorbing):
        """The start distribution and the rates between states; None for an endless instant loop."""

        def value(text, state):
            return eval(text, {"v": state, "f": NUMBERS})

        def outcomes(branches, state):
            for share, to in branches:
                if value(share, state):
                    after = tuple(
                        value(to[i], state) if i in to else x for i, x in enumerate(state)
                    )
                    yield Fraction(value(share, state)), tuple(map(int, after))

        def at_once(state):
            return next(
                (b for when, rate, b in self.rules if rate is None and value(when, state)), None
            )

        def name(state):
            causes = (
                cause for cause, text in self.causes.items() if absorbing and value(text, state)
            )
            return next(causes, state)

        def settle(first):
            if not at_once(first):
                return {name(first): 1}
            inside, ends = [first], defaultdict(list)
            for state in inside:
                for share, after in outcomes(at_once(state), state):
                    if not at_once(after):
                        ends[name(after)].append((inside.index(state), share))
                    elif after not in inside:
                        inside.append(after)
            matrix = sympy.eye(len(inside))
            for i, state in enumerate(inside):
                for share, after in outcomes(at_once(state), state):
                    if after in inside:
                        matrix[i, inside.index(after)] -= share
            visits = matrix.inv()[0, :]
            return {
                end: float(sum(visits[i] * share for i, share in arcs))
                for end, arcs in ends.items()
            }

        try:
            start = settle(self.start)
            states, rates = list(start), defaultdict(float)
            for state in (state for state in states if not isinstance(state, str)):
                for when, rate, branches in self.rules:
                    if rate is not None and value(when, state) and value(rate, state):
                        for share, after in outcomes(branches, state):
                            for target, onward in settle(after).items():
                                states += [target] if target not in states else []
                                rates[state, target] += value(rate, state) * share * onward
        except ValueError:  # a singular matrix
            return None
        return set(states), start, {arc: rate for arc, rate in rates.items() if arc[0] != arc[1]}


@pytest.mark.parametrize("path", ["python", "compiled", "compiled with many words"])
@pytest.mark.parametrize("instant", [False, True])
def test_same_graph_as_a_naive_interpreter(path, instant, monkeypatch):
    if path != "python":
        monkeypatch.setattr("automaton.statespace.explore.PATIENCE", 0)

    @settings(max_examples=3 * settings().max_examples)
    @given(st.integers(0, 10**6), st.booleans())
    def run(seed, absorbing):
        sketch = RandomModel(seed, instant)
        model, places = sketch.model(padding=20 * path.endswith("words"))
        expected = sketch.naive(absorbing)
        if expected is None:
            with pytest.raises(ModelError, match="cannot end"):
                automaton.explore(model, absorbing=absorbing)
            return
        graph = automaton.explore(model, absorbing=absorbing)
        names = [s if isinstance(s, str) else tuple(s[i] for i in places) for s in graph.states]
        matrix = graph.generator.tocoo()
        arcs = zip(matrix.row, matrix.col, matrix.data, strict=True)
        assert len(names) == len(set(names))
        assert set(names) == expected[0]
        assert {s: p for s, p in zip(names, graph.initial, strict=True) if p} == close(
            expected[1], 1e-13
        )
        assert {(names[i], names[j]): rate for i, j, rate in arcs if i != j} == close(
            expected[2], 1e-13
        )
        assert graph.transition_count == len(expected[2])

    run()


def test_the_compiled_machine_knows_the_tapes_opcodes():
    own = {op: getattr(batches, op.upper()) for op in OPCODES if hasattr(batches, op.upper())}
    assert len(own) == 15
    assert own.items() <= OPCODES.items()
