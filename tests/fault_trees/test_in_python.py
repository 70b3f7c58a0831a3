"""The gates as Python has them, and a fault tree among other structures."""

import math
import pickle

import mpmath
import pytest

import automaton
from automaton import (
    Element,
    Erlang,
    FaultTree,
    ModelError,
    Parameter,
    Structure,
    Weibull,
    as_model,
    gates,
    solve,
    standby,
)
from automaton.model.laws import Fixed
from tests.support import AWKWARD, close, example


def tunnel():
    north, south, spare = (Element(f"{x} fan", rate=4e-5) for x in ("north", "south", "spare"))
    grid, diesel = Element("grid", rate=1e-4), Element("diesel", rate=2e-4)
    top = gates.OR(
        gates.SPARE(north, spare),
        gates.SPARE(south, spare),
        gates.SPARE(grid, diesel, dormancy=0.05),
        gates.PAND(Element("switch", rate=2e-6), grid),
    )
    flooding = gates.FDEP(Element("flood", rate=1e-5), diesel, spare, probability=0.3)
    return FaultTree("tunnel", top=top, constraints=[flooding])


def test_the_same_tree_as_in_a_file():
    truth = solve(example("tunnel.dft")).mttf()
    assert solve(pickle.loads(pickle.dumps(tunnel()))).mttf() == close(truth)
    rough = solve(tunnel(), method="simulation", rtol=0.02).measure("mttf")
    assert abs(rough.value - truth) <= rough.error


def test_a_dynamic_module_is_one_element_beside_repaired_ones():
    a, b, c = Element("a", rate=1), Element("b", rate=1), Element("c", rate=1, repair_rate=3)
    tree = FaultTree("t", top=gates.AND(gates.SPARE(a, b, name="pair"), c))
    pair, down = 1 - 2 / math.e, -math.expm1(-4) / 4
    for model in (tree, as_model(tree), Structure("s", works=Element("x", model=tree))):
        assert solve(model).unavailability(1) == close(pair * down)
    assert automaton.importance(tree, 1)["significance"].to_dict() == close(
        {"c": pair, "pair": down}
    )
    assert automaton.cutsets(tree, 1).sets[0].elements == ("pair", "c")


def test_gates_out_of_place_are_named():
    a, b = Element("a", rate=1), Element("b", rate=1)
    with pytest.raises(ModelError, match="PAND belongs in a FaultTree"):
        Structure("s", works=gates.PAND(a, b))
    with pytest.raises(ModelError, match="constraints="):
        FaultTree("t", top=gates.OR(a, gates.SEQ(a, b)))
    with pytest.raises(ModelError, match="no gate of a dynamic fault tree"):
        FaultTree("t", top=gates.PAND(~a, b))


def test_the_picture_keeps_the_order_of_inputs_and_names_as_text(tmp_path):
    from xml.etree import ElementTree

    first, second = Element("z first", rate=1), Element(AWKWARD, rate=1)
    tree = FaultTree("t", top=gates.PAND(first, second), constraints=[gates.MUTEX(second, first)])
    automaton.draw(tree, tmp_path / "t.svg")
    nodes = ElementTree.parse(tmp_path / "t.svg").iterfind(".//{*}text")
    places = [(node.text, float(node.get("x"))) for node in nodes]
    own, other = ([x for text, x in places if text.startswith(word)] for word in ("z first", '"a'))
    assert own[0] < other[0] and other[1] < own[1]
    assert "MUTEX" in dict(places)


def test_a_sequence_holds_back_only_the_last_stage_however_they_are_counted():
    a, b = Element("a", rate=1), Element("b", law=Erlang(Parameter("k", 2), 2))
    tree = FaultTree("t", top=b, constraints=[gates.SEQ(a, b)])
    assert solve(tree).mttf() == close(1.5 + 1)  # the later of two stages, and then the last
    assert solve(tree, {"k": 1}).mttf() == close(1 + 2)
    with pytest.raises(ModelError, match=r"stages is 1\.5"):
        solve(tree, {"k": 1.5})


def test_a_standby_group_has_its_own_dormancy():
    a, b = Element("a", rate=1), Element("b", rate=1)
    with pytest.raises(ModelError, match="its own dormancy="):
        FaultTree("t", top=standby(a, b), dormancy={b: 0.5})


def test_fixed_lives_that_end_together_take_turns_as_written():
    x, y = (Element(name, law=Fixed(1)) for name in "xy")
    for top, chance in [(gates.PAND(y, x), 0), (gates.AND(gates.OR(y, x), gates.PAND(x, y)), 1)]:
        with pytest.warns(match="come together"):
            tree = FaultTree("t", top=top)
        assert solve(tree).unreliability(2) == close(chance)


@pytest.mark.slow
def test_an_order_gate_on_weibull_lives_may_be_saved_for_good():
    a, b = (Element(name, law=Weibull(2, 1)) for name in "ab")
    assert solve(FaultTree("t", top=gates.PAND(a, b))).mttf() == math.inf
    tree = FaultTree("t", top=gates.OR(gates.PAND(a, b), Element("z", rate=1)))
    truth = mpmath.quad(lambda t: (1 - mpmath.expm1(-t * t) ** 2 / 2) * mpmath.exp(-t), [0, 3, 99])
    assert solve(tree).mttf() == close(float(truth))
