"""Four stages in series. How many units should each have?"""

from automaton import Element, Parameter, Structure, parallel, series

# stage: (MTTF, price)
UNITS = {"pumps": ("2y", 9), "filters": ("1y", 2), "drives": ("6y", 14), "sensors": ("3y", 1)}


def build(pumps: int = 2, filters: int = 2, drives: int = 2, sensors: int = 2) -> Structure:
    counts = {"pumps": pumps, "filters": filters, "drives": drives, "sensors": sensors}
    Parameter("cost", sum(n * UNITS[stage][1] for stage, n in counts.items()))
    stages = (
        parallel(Element(f"{stage} {i + 1}", mttf=UNITS[stage][0]) for i in range(n))
        for stage, n in counts.items()
    )
    return Structure("Allocation", works=series(stages))
