"""Four series-parallel systems to which the law (1 - exp(-rate t))**alpha is fitted."""

from automaton import Element, Structure, parallel, series

# Each system is a parallel of series, given by their elements' rates per second.
SYSTEMS = {
    1: [[0.001, 0.002], [0.005], [0.004, 0.003]],
    2: [[0.001], [0.004]],
    3: [[0.001, 0.002]],
    4: [[0.001, 0.002], [0.005, 0.004]],
}


def build(system: int = 1) -> Structure:
    branches = [
        series(Element(f"e{i}{j}", rate=rate) for j, rate in enumerate(rates, 1))
        for i, rates in enumerate(SYSTEMS[system], 1)
    ]
    return Structure(f"Series-parallel system {system}", works=parallel(branches), time_unit="s")
