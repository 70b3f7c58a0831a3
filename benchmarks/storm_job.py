"""One job for Storm, as a process of its own. Prints its answers as JSON."""

import argparse
import json

import stormpy


def environment(setting: str) -> stormpy.Environment:
    """A setting is SOLVER or SOLVER:NATIVE_METHOD. Soundness is off, since that is faster."""
    names, settings = stormpy.environments, stormpy.Environment()
    solver, _, method = setting.upper().partition(":")
    if solver != "DEFAULT":
        settings.solver().set_linear_equation_solver_type(getattr(names.EquationSolverType, solver))
    if method:
        settings.solver().native().method = getattr(names.NativeLinearEquationSolverMethod, method)
    return settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="each is built and solved in turn")
    parser.add_argument("--constants", default="")
    parser.add_argument("--property")
    parser.add_argument("--solver", default="default")
    arguments = parser.parse_args()
    answers = []
    for file in arguments.files:
        program = stormpy.parse_prism_program(file, prism_compatibility=True)
        if arguments.constants:
            program = stormpy.instantiate_constants(program, arguments.constants)[0]
        if arguments.property is None:
            options = stormpy.BuilderOptions()  # no rewards and no labels
            answers.append(stormpy.build_model(program, options=options).nr_states)
            continue
        asked = stormpy.parse_properties(arguments.property, program)
        model = stormpy.build_model(program, asked)
        result = stormpy.model_checking(
            model, asked[0], only_initial_states=True, environment=environment(arguments.solver)
        )
        answers.append(result.get_value(next(iter(model.initial_states))))
    print(json.dumps(answers))


if __name__ == "__main__":
    main()
