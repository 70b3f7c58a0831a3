"""The safety loop with one crew, beside a dial that gives it ten times the states and no effect."""

from pathlib import Path

from automaton import Rule, Variable, load

loop, dial = load(Path(__file__).parents[1] / "models/loop.py", one_crew=True), Variable("dial", 0)
turning = [
    Rule("up", when=dial < 9, rate=1e-3, then={dial: dial + 1}),
    Rule("down", when=dial > 0, rate=1e-3, then={dial: dial - 1}),
]
model = loop.replaced(state=[*loop.state, dial], rules=[*loop.rules, *turning])
