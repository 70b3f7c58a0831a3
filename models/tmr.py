"""Triple modular redundancy with imperfect coverage, repair, and what both cost."""

from automaton import Branch, Model, Parameter, Rule, Variable, where

L = Parameter("L", 1e-4, "failure rate of a module")
C = Parameter("C", 0.99, "coverage: the chance that the voter masks a first failure")
MTTR = Parameter("MTTR", 8.0, "mean time to repair a module")
RESTORE = Parameter("restore", 48.0, "mean time to restore the failed system")

good = Variable("good", 3, "working modules")

model = Model(
    "Triple modular redundancy",
    state=[good],
    rules=[
        Rule(
            "module fails",
            when=good == 3,
            rate=3 * L,
            then=[Branch(C, {good: 2}), Branch(1 - C, {good: 0})],
        ),
        Rule("module fails", when=good == 2, rate=2 * L, then={good: 0}),
        Rule("repair", when=good == 2, mean_time=MTTR, then={good: 3}, earns={"cost": 400}),
        Rule("restore", when=good == 0, mean_time=RESTORE, then={good: 3}, earns={"cost": 5000}),
    ],
    fails_when=good < 2,
    rewards={"cost": where(good < 2, 1000, 0)},
    conditions={"degraded": good == 2},
)
