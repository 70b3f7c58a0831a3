"""A trip function after IEC 61508-6: transmitters, logic, and valves with partial strokes."""

from automaton import Parameter, Structure, series, voted

T1 = Parameter("T1", "1y", "proof test interval")
STROKE = Parameter("stroke", "730h", "partial stroke interval")
site = {"proof_test": T1, "mttr": "8h"}

sensors = voted("sensors", 2, 3, undetected="250fit", detected="2250fit", beta=0.2,
                beta_detected=0.1, **site)  # fmt: skip
logic = voted("logic", 1, 2, undetected="50fit", detected="4950fit", beta=0.02,
              beta_detected=0.01, **site)  # fmt: skip
valves = voted("valves", 1, 2, undetected="2000fit", detected="3000fit", beta=0.1,
               beta_detected=0.05, partial_test=STROKE, partial_coverage=0.6, **site)  # fmt: skip
model = Structure("Trip function", works=series(sensors, logic, valves))
