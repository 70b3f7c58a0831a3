"""A communication node as a logic scheme, in three variants."""

from automaton import Element, Parameter, Structure, scheme

P = Parameter("P", 0.9, "reliability of every element but the lines, which are perfect")

LINES = {**dict.fromkeys(range(11, 17), "y5"), **dict.fromkeys([17, 18, 20, 21, 22, 23], "y6")}
EQUATIONS = {
    "y40": "x40",
    "y3": "x3",
    "y5": "x5 & y40",
    "y6": "x6 & y5 & y3",
    **{f"y{line}": f"x{line} & {feed}" for line, feed in LINES.items()},
    "y2": "x2 & (y11 | y12)",
    "y7": "x7 & (y13 | y14)",
    "y8": "x8 & (y15 | y16)",
    "y19": "x19 & (y17 | y18)",
    "y10": "x10 & (y20 | y21)",
    "y9": "x9 & (y22 | y23)",
}
RESERVED = ["(y2 | y40)", "(y7 | y40)", "(y8 | y40)", "(y9 | y3)", "(y10 | y3)", "(y19 | y3)"]
OUTPUTS = {
    "plain": "y19 & y9 & y10 & y8 & (y2 | TRUE)",
    "reserved": " & ".join(RESERVED),
    "interchangeable": " | ".join(RESERVED),
}


def build(variant: str = "plain") -> Structure:
    equations = EQUATIONS if variant == "plain" else EQUATIONS | {"y6": "x6 & y3"}
    numbers = [int(vertex[1:]) for vertex in equations]
    elements = [Element(f"x{i}", reliability=1 if i in LINES else P) for i in numbers]
    return Structure(
        f"Communication node, {variant}", works=scheme(equations, elements, OUTPUTS[variant])
    )
