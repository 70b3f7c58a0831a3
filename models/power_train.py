"""Two paths of 20 items, either of which carries the load. Two crews do all the repairs."""

from automaton import Element, Parameter, Structure, as_model, parallel, series

CREWS = Parameter("crews", 2)
# item: (how many in a path, MTTF, MTTR)
ITEMS = {
    "transformer": (1, "60y", "72h"), "switchgear": (2, "90y", "16h"),
    "rectifier": (2, "25y", "6h"), "inverter": (2, "20y", "6h"), "breaker": (8, "200y", "3h"),
    "busway": (3, "300y", "12h"), "panel": (2, "120y", "4h"),
}  # fmt: skip


def path(side: str) -> list[Element]:
    return [
        Element(f"{item} {side}{k + 1}", mttf=mttf, mttr=mttr)
        for item, (count, mttf, mttr) in ITEMS.items()
        for k in range(count)
    ]


train = Structure("2N power train", works=parallel(series(path("A")), series(path("B"))))
model = as_model(train, crews=CREWS)
