"""A disk array with parity, which loses data in two ways.

One more disk may fail than parity covers. Or a rebuild with no parity left may meet a sector that
cannot be read, which with large disks is by far the likelier.
"""

from automaton import Branch, Model, Parameter, Rule, Variable, exp

DISKS = Parameter("disks", 8, "disks in the array")
PARITY = Parameter("parity", 2, "disks that may be lost: 1 for RAID 5, 2 for RAID 6")
L = Parameter("L", 1e-6, "failure rate of a disk")
REBUILD = Parameter("rebuild", 24.0, "mean time to replace and rebuild one disk")
BITS = Parameter("bits", 8e13, "bits on a disk")
URE = Parameter("URE", 1e-15, "chance that a bit cannot be read")

lost = Variable("lost", 0, "disks that are out")
unreadable = Variable("unreadable", 0, "a rebuild has met a bad sector")
clean_read = exp(-(DISKS - PARITY) * BITS * URE)
intact = (lost <= PARITY) & (unreadable == 0)

model = Model(
    "Disk array",
    state=[lost, unreadable],
    rules=[
        Rule("disk fails", when=intact, rate=(DISKS - lost) * L, then={lost: lost + 1}),
        Rule(
            "rebuild",
            when=intact & (lost > 0) & (lost < PARITY),
            mean_time=REBUILD,
            then={lost: lost - 1},
            earns={"rebuilds": 1},
        ),
        Rule(
            "rebuild",
            when=intact & (lost == PARITY),
            mean_time=REBUILD,
            then=[Branch(clean_read, {lost: lost - 1}), Branch(1 - clean_read, {unreadable: 1})],
            earns={"rebuilds": 1},
        ),
    ],
    fails_when={"too many disks": lost > PARITY, "unreadable sector": unreadable == 1},
    conditions={"degraded": intact & (lost > 0)},
)
