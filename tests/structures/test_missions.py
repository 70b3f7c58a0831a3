"""Phased missions against matrix exponentials, phase by phase."""

import math
import random
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from automaton import (
    Element,
    Lognormal,
    Mission,
    ModelError,
    Parameter,
    Phase,
    Structure,
    Weibull,
    as_model,
    k_of_n,
    series,
    solve,
    standby,
    sweep,
)
from tests.support import MODELS, assert_honest, close


@pytest.mark.parametrize("seed", range(8))
def test_random_missions(seed):
    chance, repair = random.Random(seed), 0.8 * (seed % 2)
    rates = [chance.uniform(0.01, 0.3) for _ in range(4)]
    parts = [Element(f"e{k}", rate=x, repair_rate=repair or None) for k, x in enumerate(rates)]
    states = np.array(list(product((1, 0), repeat=4)))
    p, phases, risks = np.eye(16)[0], [], []
    for number in range(4):
        used = chance.sample(range(4), chance.randint(1, 4))
        k, time = chance.randint(1, len(used)), chance.choice([0, 0.1, 0.7, 2])
        stress = [chance.choice([0, 1, 1, 5]) for _ in parts]
        works, stresses = k_of_n(k, [parts[i] for i in used]), dict(zip(parts, stress, strict=True))
        phases.append(Phase(f"p{number}", time, works=works, stress=stresses))
        up, flows = states[:, used].sum(axis=1) >= k, np.zeros((16, 16))
        for i, e in product(np.flatnonzero(up), range(4)):
            flows[i, i ^ 8 >> e] = rates[e] * stress[e] if states[i, e] else repair
        p = p @ expm(time * (flows - np.diag(flows.sum(axis=1))))
        risks.append(p[~up].sum())
        p = p * up
    mission = Mission("m", phases=phases)
    for model in (mission, as_model(mission)):
        found = solve(model)
        assert [share.value for share in found.shares("unreliability")] == close(risks)
        assert found.reliability() == close(p.sum())
        assert [found.unreliability(100), found.unavailability(100)] == close([sum(risks)] * 2)


def test_a_hidden_failure_counts_when_its_phase_begins():
    a, b = Element("a", rate=1e-12), Element("b", rate=1e-9)
    mission = Mission("m", phases=[Phase("one", 10, works=a), Phase("two", 5, works=a & b)])
    for found in (solve(mission), solve(as_model(mission))):
        assert found.unreliability([9.5, 10]) == close([9.5e-12, -math.expm1(-1.001e-8)])
        assert_honest(found.measure("cause:one"), -math.expm1(-1e-11))
        assert found.measure("pfh@15").value == close(-math.expm1(-15.015e-9) / 15)


def test_sixty_elements_need_no_chain():
    parts = [Element(f"e{k}", rate=1e-4 * (k + 1)) for k in range(60)]
    phases = [Phase(f"p{k}", 2, works=series(parts[: 12 * k]), stress=k) for k in range(1, 6)]
    exposure = 1e-4 * 1830 * 2 * 15
    assert_honest(solve(Mission("m", phases=phases)).measure("reliability"), math.exp(-exposure))


def test_stress_multiplies_a_weibull_hazard():
    part = Element("e", law=Weibull(2, 10))
    mission = Mission("m", phases=[Phase("a", 2, works=part), Phase("b", 3, works=part, stress=4)])
    for model in (mission, as_model(mission)):
        assert solve(model).reliability() == close(math.exp(-0.04 - 4 * 0.21), 1e-8)


def test_a_spare_is_cold_until_a_phase_needs_it_outright():
    a, b = Element("a", rate=0.1), Element("b", rate=0.1)
    mission = Mission("m", phases=[Phase("x", 2, works=standby(a, b)), Phase("y", 1, works=a & b)])
    assert solve(mission).reliability() == close(math.exp(-0.2 - 0.2))
    assert solve(mission).cause("x") == close(1 - 1.2 * math.exp(-0.2))


def test_the_end_moves_with_a_duration_and_a_mission_can_be_a_part():
    mission = Mission("m", phases=[Phase("x", Parameter("T", 1), works=Element("a", rate=1))])
    assert list(sweep(mission, {"T": [1, "120min"]})["unreliability"]) == close(
        [-math.expm1(-t) for t in (1, 2)]
    )
    pair = Structure("s", works=Element("a", model=mission) | Element("b", model=mission))
    for model in (pair, as_model(pair)):
        assert solve(model).unreliability(5) == close(math.expm1(-1) ** 2)


def test_the_summary_names_each_phase(cli):
    found = cli("solve", MODELS / "flight.py", "--json").json["results"]["unreliability"]
    assert [row["name"] for row in found["shares"]] == ["take-off", "climb", "cruise", "landing"]
    assert sum(row["value"] for row in found["shares"]) == close(found["value"])


def test_slips_are_named():
    a, aged = Element("a", rate=1), Element("b", law=Lognormal(mean=5, sd=1))
    for phases, message in (
        ([Phase("x", 1, works=a)] * 2, "name of another phase"),
        ([Phase("x", -1, works=a)], "the duration -1"),
        ([Phase("x", "2/h", works=a)], "is a rate"),
        ([Phase("x", 1, works=a, stress={aged: 2})], "no phase needs"),
        ([Phase("x", 1, works=aged, stress=2)], "no rate for stress="),
    ):
        with pytest.raises(ModelError, match=message):
            solve(Mission("m", phases=phases)).reliability()


def test_a_phase_begins_at_the_exact_sum_of_those_before():
    a, b, c = (Element(name, rate=1) for name in "abc")
    pair = standby(a, b)
    phases = [Phase("one", 0.1, works=pair), Phase("two", 0.2, works=pair)]
    mission = Mission("m", phases=[*phases, Phase("three", 0.4, works=pair | c, stress=3)])
    # The pair is on its spare, and c has failed.
    assert solve(mission).hazard(0.3) == close(3 * 0.3 / 1.3 * -math.expm1(-0.3))
