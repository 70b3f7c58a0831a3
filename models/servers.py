"""Four servers carry a load. Each is a diagram, whose disk mirror is a Markov model."""

from automaton import Element, Model, Parameter, Rule, Structure, Variable, capacity

REBUILD = Parameter("rebuild", "12h")
lost = Variable("lost", 0)
mirror = Model(
    "mirror",
    state=[lost],
    rules=[
        Rule("a disk fails", when=lost < 2, mean_time="20y" / (2 - lost), then={lost: lost + 1}),
        Rule("rebuild", when=lost == 1, mean_time=REBUILD, then={lost: 0}),
        Rule("restore", when=lost == 2, mean_time="3d", then={lost: 0}),
    ],
    fails_when=lost == 2,
)
board = Element("board", mttf="8y", mttr="1d")
server = Structure("server", works=board & Element("disks", model=mirror))
cores = {"old 1": 16, "old 2": 16, "new 1": 48, "new 2": 48}
members = {Element(name, model=server): size for name, size in cores.items()}
model = Structure("Servers", works=capacity(Parameter("demand", 80), members))
