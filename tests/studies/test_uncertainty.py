"""Uncertain data, against closed forms."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats

import automaton
from automaton import (
    AutomatonWarning,
    Beta,
    Element,
    Gamma,
    Lognormal,
    Model,
    ModelError,
    Normal,
    Parameter,
    Rule,
    Structure,
    Uniform,
    UsageError,
    Variable,
    observed,
    progress,
    solve,
    uncertainty,
    where,
)
from tests.support import MODELS, close, example


def fixed(chance):
    return Structure("s", works=Element("e", unreliability=chance))


def unit(rate):
    up = Variable("up", 1)
    rules = [Rule("fails", when=up == 1, rate=rate, then={up: 0})]
    return Model("unit", state=[up], rules=rules, fails_when=up == 0)


def test_the_uncertain_pair(cli, tmp_path):
    call = ["-m", "unreliability@8760", "--json", "--plot", tmp_path / "u.svg"]
    found = cli("uncertainty", MODELS / "uncertain.py", *call).json["results"]["unreliability@8760"]
    assert found["nominal"] == close(0.02132899536)
    assert abs(found["mean"] - 0.023384) <= found["error"] + 5e-7 <= 0.005 * found["mean"]
    assert found["sd"] == close(0.02123, 0.01)
    assert found["percentiles"] == close({"5": 0.00322, "50": 0.01723, "95": 0.06436}, 0.015)
    truths = {"L": (0.534, 0.656), "C": (0.301, 0.377), "MTTR": (0.042, 0.089)}
    assert [share["parameter"] for share in found["shares"]] == list(truths)
    for share, (first, total) in zip(found["shares"], truths.values(), strict=True):
        assert (
            max(abs(share["first_order"] - first), abs(share["total"] - total))
            <= share["error"] + 5e-4
            < 0.011
        )


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (Beta(2, 30), stats.beta(2, 30)),
        (observed(failures=1, demands=50), stats.beta(1.5, 49.5)),
        (observed(failures=3, exposure="1y"), stats.gamma(3.5, scale=1 / 8760)),
        (
            Lognormal(median=1e-5, error_factor=10),
            stats.lognorm(math.log(10) / 1.6448536, scale=1e-5),
        ),
        (Normal(0.5, 0.01), stats.norm(0.5, 0.01)),
        (Uniform(0.1, 0.3), stats.uniform(0.1, 0.2)),
        (stats.triang(0.3, scale=0.1), stats.triang(0.3, scale=0.1)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*heavy tail")
def test_each_law(law, truth):
    limit = truth.ppf(0.8)
    found = uncertainty(
        fixed(Parameter("q", 0.1, uncertainty=law)), require=f"unreliability<{limit}"
    )
    spread, chance = found.results["unreliability"], found.requirements[0]
    assert abs(spread.mean - truth.mean()) <= spread.error <= 0.005 * spread.mean
    assert list(spread.percentiles.values()) == close(list(truth.ppf([0.05, 0.5, 0.95])), 0.005)
    assert abs(chance.chance - 0.8) <= chance.error < 0.001


def test_a_parameter_is_drawn_once_wherever_it_is_used():
    inner = fixed(Parameter("q", 0.5, uncertainty=Uniform(0, 1)))
    pair = Structure("pair", works=Element("a", model=inner) | Element("b", model=inner))
    assert uncertainty(pair).results["unreliability"].mean == close(1 / 3, 1e-3)


def test_a_law_may_read_other_data_and_its_own_nominal_value():
    top = Parameter("top", 0.5, uncertainty=Uniform(0, 1))
    model = fixed(Parameter("q", 0.2, uncertainty=Uniform(0, top)))
    assert uncertainty(model, shares=False).results["unreliability"].mean == close(0.25, 1e-3)
    with pytest.warns(AutomatonWarning, match="set is not sampled: top"):
        own = uncertainty(model, parameters={"top": 0.1}, uncertain={"q": "uniform(top, q)"})
    assert own.results["unreliability"].mean == close(0.15, 1e-3)


def test_invalid_samples_are_counted_and_explained(cli):
    call = [
        "-m",
        "mttf",
        "--uncertain",
        "C=Normal(0.99, 0.01)",
        "--no-shares",
        "--samples=4096",
        "--json",
    ]
    status, out, err = cli("uncertainty", MODELS / "tmr.py", *call)
    found = json.loads(out)
    assert (status, found["samples"], "probability" in found["problem"]) == (0, 4096, True)
    assert found["invalid"] / 4096 == close(stats.norm.sf(1), 0.02)
    assert f"{found['invalid']:,} of 4,096 samples" in err
    with pytest.raises(ModelError, match="none of"):
        uncertainty(fixed(Parameter("q", 0.5, uncertainty=Uniform(2, 3))))


def test_a_mean_that_does_not_exist_is_doubted():
    model = unit(Parameter("L", 1e-4, uncertainty=observed(failures=0, exposure=1e4)))
    with pytest.warns(AutomatonWarning, match="may not exist"):
        found = uncertainty(model).results["mttf"]
    assert found.error == math.inf
    assert found.percentiles[50] == close(1e4 / stats.gamma.median(0.5), 0.01)


def test_a_band_around_a_curve(tmp_path):
    found = uncertainty(
        unit(Parameter("L", 1.0, uncertainty=Gamma(3, 0.5))), "reliability", times=[0.5, "2h"]
    )
    band = found.curves["reliability"]
    assert band.mean == close([1.25**-3, 2.0**-3], 0.005)
    assert band.percentiles[5] == close(
        [math.exp(-t * stats.gamma.ppf(0.95, 3, scale=0.5)) for t in (0.5, 2)], 0.03
    )
    assert list(automaton.plot_uncertainty(found, "band").lines[-1].get_ydata()) == close(
        [math.exp(-0.5), math.exp(-2)]
    )


def test_points_one_by_one_give_the_same_on_any_executor():
    model = unit(Parameter("L", 1.0, uncertainty=Uniform(1, 2)))
    here = uncertainty(model, method="elimination", samples=64).results["mttf"]
    with ThreadPoolExecutor(2) as pool:
        there = uncertainty(model, method="elimination", samples=64, executor=pool).results["mttf"]
    assert here.mean == there.mean
    assert abs(here.mean - math.log(2)) <= here.error


def test_an_interrupt_keeps_the_samples_so_far():
    def interrupt(task, done, total):
        if done > 100:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.warns(AutomatonWarning, match="interrupted"):
        found = uncertainty(example("uncertain.py"), "unreliability@8760", method="squaring")
    spread = found.results["unreliability@8760"]
    assert (found.interrupted, found.samples) == (True, 96)
    assert abs(spread.mean - 0.023384) <= spread.error


def numbers(*values):
    return "".join(f'<float value="{x}"/>' for x in values)


@pytest.mark.parametrize(
    ("deviate", "unit", "truth"),
    [
        (
            f"<lognormal-deviate>{numbers(50, 2, 0.9)}</lognormal-deviate>",
            "fit",
            stats.lognorm(
                s := math.log(2) / stats.norm.ppf(0.9), scale=5e-8 * math.exp(-s * s / 2)
            ),
        ),
        (
            f"<lognormal-deviate>{numbers(-16, 0.5)}</lognormal-deviate>",
            "",
            stats.lognorm(0.5, scale=math.exp(-16)),
        ),
        (f"<normal-deviate>{numbers(50, 5)}</normal-deviate>", "fit", stats.norm(5e-8, 5e-9)),
        (f"<gamma-deviate>{numbers(2, 1e-8)}</gamma-deviate>", "", stats.gamma(2, scale=1e-8)),
        (
            f"<uniform-deviate>{numbers(1e-8, 3e-8)}</uniform-deviate>",
            "",
            stats.uniform(1e-8, 2e-8),
        ),
        (f"<beta-deviate>{numbers(2, 1e8)}</beta-deviate>", "", stats.beta(2, 1e8)),
        (
            f"<histogram>{numbers(0)}<bin>{numbers(1e-8, 3)}</bin>"
            f"<bin>{numbers(4e-8, 1)}</bin></histogram>",
            "",
            stats.rv_histogram(([3, 1], [0, 1e-8, 4e-8]), density=False),
        ),
    ],
    ids=range(7),
)
@pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
def test_open_psa_deviates(tmp_path, deviate, unit, truth):
    law = '<exponential><parameter name="rate"/><system-mission-time/></exponential>'
    (tmp_path / "t.xml").write_text(
        '<opsa-mef><define-fault-tree name="t"><define-gate name="top"><and><basic-event name="a"/>'
        f'<basic-event name="b"/></and></define-gate><define-basic-event name="a">{law}'
        "</define-basic-event><define-basic-event "
        f'name="b"><uniform-deviate>{numbers(0.4999999, 0.5000001)}'
        '</uniform-deviate></define-basic-event><define-parameter name="rate" '
        f"{f'unit={unit!r}' * bool(unit)}>{deviate}"
        "</define-parameter></define-fault-tree></opsa-mef>"
    )
    model = automaton.load(tmp_path / "t.xml")
    found = uncertainty(model, "unavailability@2").results["unavailability@2"]
    assert (list(model.parameters), solve(model).unavailability(2)) == (["rate"], found.nominal)
    assert [found.mean, *found.percentiles.values()] == close(
        [truth.mean(), *truth.ppf([0.05, 0.5, 0.95])], 0.01
    )
    assert [share.parameter for share in found.shares] == ["rate", "b"]


@pytest.mark.parametrize(
    ("law", "kind", "message"),
    [
        ({}, UsageError, "nothing here is uncertain"),
        ({"K": "Beta(1, 2)"}, UsageError, 'no parameter "K"'),
        ({"C": "Betta(1, 2)"}, UsageError, 'Did you mean "Beta"'),
        ({"C": "Beta(1)"}, UsageError, "missing"),
        ({"C": "0.5"}, UsageError, "not a law"),
        ({"C": 0.5}, ModelError, "no law"),
        ({"C": "Beta(-1, 2)"}, ModelError, "not valid"),
        ({"C": "Uniform(0.9, 0.1)"}, ModelError, "not valid"),
        ({"C": "Lognormal(median=0.5)"}, ModelError, "error_factor"),
    ],
)
def test_a_bad_law_is_named(law, kind, message):
    with pytest.raises(kind, match=message):
        uncertainty(example("tmr.py"), uncertain=law)


def test_a_rare_value_with_a_large_effect_is_in_the_error():
    load = Parameter("S", 100.0, uncertainty=Normal(100, 10))
    unit = Structure("s", works=Element("a", unreliability=where(load > 146, 1, 1e-6)))
    with pytest.warns(match="too rare"):
        found = uncertainty(unit).results["unreliability"]
    assert abs(found.mean - 1e-6 - stats.norm.sf(4.6)) <= found.error < 1e-4


def test_a_law_keeps_to_the_unit_of_its_datum():
    unit = Structure("s", works=Element("a", rate=Parameter("L", 1e-4)))
    with pytest.raises(UsageError, match="is a time"):
        uncertainty(unit, uncertain={"L": "Uniform(1h, 5h)"})
