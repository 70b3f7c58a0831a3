"""Commands that show or convert a model: new, check, graph, equations, export."""

import os
from typing import Annotated

import automaton
from automaton.cli import console
from automaton.cli.declaring import Argument, Option
from automaton.cli.inputs import Input, parse_time
from automaton.cli.options import Absorbing, At, Latex, TextFile
from automaton.errors import UsageError, notify
from automaton.formats import files


def new(file: Annotated[str, Argument("[FILE]")] = "model.py") -> None:
    """Write a starter rule file."""
    from automaton.formats.starter import STARTER

    file = file if os.path.splitext(file)[1] else f"{file}.py"
    files.ending(file, ["py"])
    if os.path.lexists(file):
        raise UsageError(f"{file} exists already; choose another name")
    files.write(file, STARTER)
    console.show(f"Wrote {file}. Next: automaton solve {file}")


def check(given: Input, absorbing: Absorbing = True) -> None:
    """Validate and explore a model; show its rules, its size and any warnings."""
    from automaton.engines.options import Options
    from automaton.planning.inquiry import Inquiry
    from automaton.summaries.figures import size_text
    from automaton.summaries.surveys import survey
    from automaton.summaries.surveys.rules import UNLISTED

    model = given.load()
    system, values = model.configured({}, complete=not model.is_structure)
    inquiry = Inquiry(system, values, Options(max_states=given.max_states))
    counts, warnings, remarks, clocks = survey(inquiry).inspect(absorbing)
    for warning in warnings:
        notify(warning)
    parameters = inquiry.parameters
    if given.json:
        counts = {name.replace(" ", "_"): count for name, count in counts.items()}
        console.show_json(
            {"model": model.name, **counts, "parameters": parameters, "warnings": warnings}
            | ({"reductions": remarks} if remarks else {})
            | ({"clocks": clocks} if clocks else {})
        )
        return
    console.show(model.tree())
    if parameters:
        docs = {name: parameter.doc for name, parameter in model.parameters.items()}
        console.show()
        console.show_table([name, value, docs.get(name, "")] for name, value in parameters.items())
    console.show(
        "\n".join(["", *[size_text(counts)] * (UNLISTED not in remarks), *remarks, *clocks])
    )


def graph(
    given: Input,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A .svg, .png, .pdf or .dot file.  [default: print DOT]",
        ),
    ] = None,
    labels: Annotated[
        str, Option(metavar="KIND", help="On the arcs: rates, numbers, events or none.")
    ] = "rates",
    limit: Annotated[
        int | None,
        Option(metavar="N", help="Show the N states nearest the start.  [default: up to 40]"),
    ] = None,
    absorbing: Absorbing = True,
    states: Annotated[bool, Option(help="For a structure, draw its state graph.")] = False,
    at: At = None,
) -> None:
    """Draw the state graph, or a structure's diagram."""
    from automaton.views import graphviz

    given.output(output, graphviz.FORMATS)
    model = given.load()
    if states or not model.is_structure:
        found = automaton.explore(model, absorbing=absorbing, max_states=given.max_states)
        picture = found.to_pydot(labels=labels, limit=limit)
    else:
        from automaton.views import structures

        picture = structures.picture(model, time=parse_time(at, model))
    if output is not None:
        graphviz.save(picture, output)
        given.wrote_only(output)
    elif given.json:
        console.show_json({"dot": picture.to_string()})
    else:
        console.show(picture.to_string())


def equations(
    given: Input,
    output: TextFile = None,
    latex: Latex = False,
    absorbing: Absorbing = True,
) -> None:
    """Write the Kolmogorov-Chapman equations, in the parameters' symbols."""
    from automaton.algebra.latex_document import latex_document

    given.output(output, ["txt", "tex"])
    found = automaton.equations(given.load(), absorbing=absorbing, max_states=given.max_states)
    if output is not None:
        is_latex = output.lower().endswith(".tex")
        files.write(
            output, latex_document(found.title, found.latex()) if is_latex else found.text() + "\n"
        )
        given.wrote_only(output)
    elif given.json:
        console.show_json(
            {"states": found.legend, "equations": found.lines(), "latex": found.latex()}
        )
    else:
        console.show(found.latex() if latex else found.text())


def export(
    given: Input,
    output: Annotated[
        str, Option("--output", "-o", metavar="PATH", help="A .prism, .sm or .mtx file.")
    ],
    absorbing: Annotated[
        bool | None,
        Option(
            "--absorbing/--no-absorbing", help="Merge the failed states.  [default: only for .mtx]"
        ),
    ] = None,
) -> None:
    """Write the model in the PRISM language, or its generator as Matrix Market."""
    given.output(output)
    written = automaton.export(
        given.load(), output, absorbing=absorbing, max_states=given.max_states
    )
    given.wrote_only(*map(str, written))
