"""A flight in four phases. The landing gear can fail unseen long before it is needed."""

from automaton import Element, Mission, Parameter, Phase, k_of_n

CRUISE = Parameter("cruise", "9h")
left, right = Element("left engine", mttf="1e5h"), Element("right engine", mttf="1e5h")
computers = k_of_n(2, *(Element(f"computer {i}", mttf="8000h") for i in (1, 2, 3)))
gear = Element("gear", rate=2e-5) | Element("hand crank", reliability=0.99)

model = Mission(
    "Flight",
    phases=[
        Phase("take-off", "2min", works=left & right & computers, stress={left: 20, right: 20}),
        Phase("climb", "25min", works=(left | right) & computers, stress={left: 3, right: 3}),
        Phase("cruise", CRUISE, works=(left | right) & computers),
        Phase("landing", "10min", works=(left | right) & computers & gear, stress=2),
    ],
)
