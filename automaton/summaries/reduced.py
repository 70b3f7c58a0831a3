"""What the reductions make of a model that is large."""

from automaton.attempts import Declined
from automaton.engines.contract import Problem
from automaton.engines.graphs import observed
from automaton.errors import LimitError
from automaton.measures.questions import question
from automaton.reductions.draws import with_separate_draws
from automaton.reductions.normal_form import Forms, Observed
from automaton.reductions.splitting import split

_QUICK = 500_000  # states, which are listed in a few seconds


def reductions(
    problem: Problem, absorbing: bool, is_listed: bool = False
) -> tuple[dict[str, int], list[str]]:
    """Counts, and the same in words."""
    model, graphs, forms = with_separate_draws(problem.rules), problem.graphs, Forms()
    whole, asked = split(model), question("mttf" if absorbing else "unavailability")
    model = problem.unordered
    orbits = graphs.orbits(model, observed(model, asked))
    counts = {"independent parts": whole.count, "symmetric sets": len(orbits.classes)}
    lines = [f"{whole.count:,} independent parts"] * (whole.count > 1) + orbits.described(model)

    if is_listed and not lines:
        return counts, []
    if whole.count == 1:
        models = [model]
    elif absorbing and model.causes:
        models = whole.series(None)
    else:
        models = [whole.part(1 << k) for k in range(whole.count)]
    seen: dict[int, Observed] = {}
    sizes = []
    for own in models:
        about = observed(own, asked)
        if seen.setdefault(forms.of(own, problem.values, about), about) is about:
            try:
                sizes.append(
                    graphs.explored(own, absorbing, graphs.orbits(own, about), _QUICK).size
                )
            except (LimitError, Declined):
                fate = "what no reduction reaches is solved by truncation"
                return counts, [*lines, f"more than {_QUICK:,} states after reduction; {fate}"]
    where = f", in {len(sizes):,} kinds of part" * (len(sizes) > 1)
    return counts | {"reduced states": sum(sizes)}, [
        *lines,
        f"{sum(sizes):,} states after reduction{where}",
    ]
