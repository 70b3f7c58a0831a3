"""Two nodes of redundant devices, joined by a channel of several paths."""

import math

from automaton import Element, Parameter, Structure, parallel, series, standby

# The rates give reliabilities of 0.9, 0.95 and 0.8 at 1000 h.
L1 = Parameter("L1", -math.log(0.9) / 1000, "failure rate of a device in the first node")
LP = Parameter("LP", -math.log(0.95) / 1000, "failure rate of a path")
L2 = Parameter("L2", -math.log(0.8) / 1000, "failure rate of a device in the second node")
FREE = Parameter("free", 1.0, "chance that a shared path has capacity free")


def build(
    m: int = 2, paths: int = 1, n: int = 3, cold_1: bool = False, cold_2: bool = False
) -> Structure:
    first = [Element(f"A{i}", rate=L1) for i in range(1, m + 1)]
    channel = [Element(f"path {i}", rate=LP, capacity=FREE) for i in range(1, paths + 1)]
    second = [Element(f"B{i}", rate=L2) for i in range(1, n + 1)]
    works = series(
        standby(*first) if cold_1 else parallel(first),
        parallel(channel),
        standby(*second) if cold_2 else parallel(second),
    )
    return Structure("Two nodes and a channel", works=works)
