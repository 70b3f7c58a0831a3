"""Models far past the limit on states, against values from lumping by hand or a product form."""

import json
import math

import mpmath
import pytest

import automaton
from automaton import (
    Element,
    LimitError,
    Model,
    Rule,
    Structure,
    Variable,
    as_model,
    k_of_n,
    series,
    solve,
)
from automaton.engines.options import Options
from automaton.planning.inquiry import Inquiry, configured
from automaton.studies.probe import Probe
from tests.support import MODELS, ROOT, assert_honest, close, example

ROWS = json.loads((ROOT / "tests/support/vast.json").read_text())
QUICK = [row for row in ROWS if row["set"] or "within" not in row]  # the other is in the benchmark


@pytest.mark.parametrize("row", QUICK, ids=lambda row: f"{row['model']}-{row['set']}")
@pytest.mark.slow
def test_reference_values(cli, row):
    call = [f"--set={name}={value}" for name, value in row["set"].items()]
    call += [f"--measure={measure}" for measure in row["expected"]]
    call += [
        f"--{flag}={row[key]}" for flag, key in (("rtol", "within"), ("method",) * 2) if key in row
    ]
    # The budget is ample, so that a slow machine gets as far.
    results = cli("solve", MODELS / row["model"], *call, "--budget=20min", "--json").json["results"]
    for measure, truth in row["expected"].items():
        value, error = results[measure]["value"], results[measure]["error"]
        assert abs(value - truth) <= error + 1e-12 * truth, measure  # the truth has 13 digits
        assert error <= row.get("within", 1e-8) * value, measure


def test_check_tells_what_it_found(cli):
    found = cli("check", MODELS / "racks.py", "--json").json
    assert "states" not in found
    # Eight racks: none or one lost, and the others with 0, 1 or 2 failed disks.
    assert found["reduced_states"] == math.comb(10, 2) + math.comb(9, 2)
    assert (found["independent_parts"], found["symmetric_sets"]) == (1, 9)
    assert "200 independent parts" in cli("check", MODELS / "plant.py", "-s", "n=200").out
    assert "truncation" in cli("check", MODELS / "datacentre.py").out


def test_listing_is_refused_before_it_begins(monkeypatch):
    monkeypatch.setattr("automaton.statespace.compiled.CompiledSearch.run", pytest.fail)
    with pytest.raises(LimitError, match=r"(?s)far more than.*can still be solved"):
        automaton.explore(example("datacentre.py"))


def test_an_explicit_limit_counts_the_reduced_states():
    assert solve(example("racks.py"), max_states=100).mttf() == close(173886871.7739, 1e-11)
    for options in ({"max_states": 50}, {"max_states": 10_000, "reduce": False}):
        with pytest.raises(LimitError, match="more than"):
            solve(example("racks.py"), **options).mttf()
    with pytest.raises(LimitError, match="more than"):
        solve(example("racks.py"), method="regeneration").mttf()


def groups(count, size, needed):
    return [
        k_of_n(
            needed,
            *(Element(f"e{g}_{i}", rate=1e-5 * (g + 1), repair_rate=0.5) for i in range(size)),
        )
        for g in range(count)
    ]


def test_a_repairable_structure_of_100_elements():
    def survival(g, t):
        a, b = 5 * mpmath.mpf(g + 1) / 10**5, 4 * mpmath.mpf(g + 1) / 10**5
        return sum(mpmath.expm(mpmath.matrix([[-a, a], [0.5, -0.5 - b]]) * t)[0, :])

    with mpmath.workdps(40):
        truth = 1 - mpmath.fprod(survival(g, 8760) for g in range(20))
    found = solve(Structure("line", works=series(*groups(20, 5, 4)))).measure("unreliability@8760")
    assert_honest(found, truth)


def test_100_like_elements_with_two_crews():
    model = as_model(Structure("bank", works=groups(1, 100, 95)[0]), crews=2)
    time = total = 0  # from k failed to k + 1, in a chain of births and deaths
    for k in range(6):
        time = (1 + min(k, 2) * 0.5 * time) / ((100 - k) * 1e-5)
        total += time
    assert_honest(solve(model).measure("mttf"), total)


def test_elements_with_a_chance_at_the_start_are_still_alike_and_apart():
    def bank(size, name="e"):
        units = (
            Element(f"{name}{i}", reliability=0.99, rate=1e-3, repair_rate=0.5) for i in range(size)
        )
        return k_of_n(size - 1, *units)

    small = as_model(Structure("bank", works=bank(9)), crews=1)
    found = solve(small, max_states=200).measure("unavailability@3")
    assert_honest(found, solve(small, reduce=False).unavailability(3), 1e-10)
    line = Structure("line", works=series(*(bank(3, f"g{g}_") for g in range(30))))
    alone = solve(Structure("one", works=bank(3))).reliability(100)
    assert solve(line).reliability(100) == close(alone**30)


def test_a_sweep_keeps_its_graph_until_it_breaks_the_symmetry(rule_file):
    model = automaton.load(
        rule_file("""
A, B = Parameter("A", 1e-3), Parameter("B", 1e-3)
x = [Variable(f"x{i}", 0) for i in range(10)]
rules = [Rule("f", when=v == 0, rate=B if v is x[0] else A, then={v: 1}) for v in x]
rules += [Rule("r", when=v == 1, rate=1 / sum(x), then={v: 0}) for v in x]
model = Model("m", state=x, rules=rules, fails_when=sum(x) > 6)
""")
    )
    probe, counts = Probe(model, None, ["A", "B"], Options()), []
    for a, b in ((1e-3, 1e-3), (2e-3, 2e-3), (2e-3, 1e-3), (3e-3, 1e-3)):
        found = probe.inquiry({"A": a, "B": b}).measure("mttf")
        assert_honest(found, solve(model, {"A": a, "B": b}, reduce=False).mttf())
        counts.append(probe.graphs.explorations)
    assert counts == [1, 1, 2, 2]


def test_renamed_prism_modules(tmp_path):
    count, path = 40, tmp_path / "units.prism"
    copies = [f"module m{i} = m0 [x0=x{i}, x{i}=x0] endmodule" for i in range(1, count)]
    path.write_text(
        f"ctmc\nformula down = {'+'.join(f'x{i}' for i in range(count))};\n"
        "module m0 x0 : [0..1];\n [] x0=0 -> 0.001 : (x0'=1);\n [] x0=1 -> 1/down : (x0'=0);\n"
        "endmodule\n" + "\n".join(copies)
    )
    weights = [math.perm(count, k) * 1e-3**k for k in range(count + 1)]
    found = solve(automaton.load(path)).measure("S=? [ down>=5 ]")
    assert found.method.startswith("symmetry")
    assert_honest(found, math.fsum(weights[5:]) / math.fsum(weights))


def test_a_property_of_independent_modules(tmp_path):
    rates, path = [(i + 1) / 1000 for i in range(40)], tmp_path / "units.prism"
    modules = [
        f"module m{i} x{i} : [0..1];\n [] x{i}=0 -> {rate} : (x{i}'=1);\n"
        f" [] x{i}=1 -> 1 : (x{i}'=0);\nendmodule"
        for i, rate in enumerate(rates)
    ]
    label = f'label "any" = {"|".join(f"x{i}=1" for i in range(40))};'
    path.write_text("\n".join(["ctmc", *modules, label]))
    solution = solve(automaton.load(path))
    assert solution.measure('S=? [ !"any" ]').value == close(math.prod(1 / (1 + x) for x in rates))
    assert solution.measure('P=? [ G<=2 !"any" ]').value == close(math.exp(-2 * sum(rates)))


@pytest.mark.slow
def test_the_report_and_the_summary_need_no_listing(cli, tmp_path):
    assert (
        cli(
            "report",
            MODELS / "racks.py",
            "-s",
            "disks=4",
            "-s",
            "racks=12",
            "-o",
            tmp_path / "r.html",
        ).status
        == 0
    )
    assert "too many states to list" in (tmp_path / "r.html").read_text()
    results = cli("solve", MODELS / "plant.py", "-s", "n=20", "--json").json["results"]
    assert results.keys() >= {"mttf", "life@0.9", "unavailability", "mean_down_time"}


def test_like_channels_with_a_proof_test_each():
    def channels(count, each):
        x = [Variable(f"x{i}", 0) for i in range(count)] if each else []
        hidden, found = (sum(v == k for v in x) if each else Variable(f"n{k}", 0) for k in (1, 2))
        rules = [] if each else [
            Rule("fails", rate=(count - hidden - found) * 1e-5, then={hidden: hidden + 1}),
            Rule("test", every=1000, then={hidden: 0, found: found + hidden}),
            Rule("repair", when=found > 0, rate=0.1, then={found: found - 1}),
        ]  # fmt: skip
        for v in x:
            rules += [
                Rule("fails", when=v == 0, rate=1e-5, then={v: 1}),
                Rule("test", when=v == 1, every=1000, then={v: 2}),
                Rule("repair", when=v == 2, rate=0.1 / found, then={v: 0}),
            ]
        down = sum(v > 0 for v in x) if each else hidden + found
        return solve(Model("m", state=x or [hidden, found], rules=rules, fails_when=down > 3))

    for text in ("mttf", "pfd@5000"):
        estimate = channels(25, each=True).measure(text)
        assert estimate.method.startswith("symmetry")
        assert estimate.value == close(channels(25, each=False).measure(text).value)


def test_a_summary_has_availability_where_only_the_failed_states_are_many(cli, rule_file):
    file = rule_file("""
state = [Variable(f"x{k}", 0) for k in range(16)]
rules = [Rule(f"{x} fails", when=x == 0, rate=1e-3, then={x: 1}) for x in state]
rules += [Rule(f"{x} is mended", when=x == 1, rate=0.1, then={x: 0}) for x in state]
model = Model("series", state=state, rules=rules, fails_when=sum(state) > 0)
""")
    results = cli("solve", file, "--json").json["results"]
    assert results["availability"]["value"] == close(1.01**-16)


def test_a_spent_budget_does_not_stop_an_exact_measure():
    pump = Structure("s", works=Element("pump", rate=1e-3, mttr=8))
    inquiry = Inquiry(*configured(pump, None), Options(budget=1))
    with inquiry.one_of(1):
        inquiry.problem.budget.spend(100)
        assert inquiry.measure("mean_down_time").value == close(8)
