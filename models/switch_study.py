"""Redraws the figures of the reserve-switch study: python models/switch_study.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import automaton

IDEAL = {"Pk": 1, "Tk": 0, "Lk": 0}
SECOND = 1 / 3600

# For each parameter: its range, the values drawn as R(t), and where the others are held.
STUDIES = {
    "Lk": (np.geomspace(1.8e-8, 1.8e-2, 61), [0, 1.8e-6, 1.8e-4, 1.8e-3, 1.8e-2], IDEAL),
    "Pk": (np.linspace(0.5, 0.999, 50), [0.5, 0.7, 0.9, 0.999], {}),
    "Tk": (np.geomspace(1e-5, 10, 31) * SECOND, [1e-5 * SECOND, 0.01 * SECOND, 10 * SECOND], {}),
}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    model = automaton.load(Path(__file__).with_name("switch.py"))
    automaton.explore(model, IDEAL).draw(folder / "graph_ideal.svg")
    automaton.explore(model).draw(folder / "graph_real.svg")
    (folder / "equations.txt").write_text(automaton.equations(model).text(), encoding="utf-8")

    for name, (values, drawn, held) in STUDIES.items():
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        for value in drawn:
            automaton.plot_curve(automaton.solve(model, held | {name: value}), times=1500, ax=left)
        left.legend([f"{name} = {value:.3g}" for value in drawn], frameon=False)
        automaton.plot_sweep(automaton.sweep(model, {name: values}, ["mttf"], held), ax=right)
        right.set_ylim(0, 600)  # one scale for all three, so that no effect looks larger than it is
        left.set_title(f"R(t) for several {name}")
        right.set_title(f"MTTF against {name}")
        figure.savefig(folder / f"switch_{name}.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "figures"))
