"""The rule file that `automaton new` writes."""

STARTER = '''\
"""Identical units with one repair crew. Change it into your own system."""

from automaton import Branch, Model, Parameter, Rule, Variable

# Parameters stay symbols in the equations. Change one with --set L=2e-4, or sweep it.
N = Parameter("N", 3, "units")
K = Parameter("K", 2, "units needed")
L = Parameter("L", 1e-4, "failure rate of a unit")
C = Parameter("C", 0.999, "probability that a failure is isolated in time")
MTTR = Parameter("MTTR", 24.0, "mean repair time")

# The state vector: whole numbers, each with its value at the start.
up = Variable("up", N, "working units")

model = Model(
    "Repairable units",
    state=[up],
    rules=[
        # Join conditions with & | ~, each in parentheses: (up > 0) & (up < N).
        Rule(
            "unit fails",
            when=up > 0,
            rate=up * L,
            then=[Branch(C, {up: up - 1}), Branch(1 - C, {up: 0})],
        ),
        Rule("unit is repaired", when=up < N, mean_time=MTTR, then={up: up + 1}),
    ],
    fails_when=up < K,
    time_unit="h",
)
'''
