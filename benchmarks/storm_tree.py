"""One dynamic fault tree for Storm, as a process of its own. Prints its answer as JSON."""

import json
import sys

import stormpy
from stormpy import dft


def analyse(path: str, question: str, setting: str) -> float:
    """A setting has a letter for each of: symmetry, modules, and forgetting (don't care)."""
    environment = dft.DftEnvironment()
    environment.model_builder_environment.use_symmetry_reduction = "s" in setting
    environment.analysis_environment.use_modularisation = "m" in setting
    tree = dft.prepare_for_analysis(dft.load_dft_galileo_file(path))
    asked = stormpy.parse_properties(question)
    kept = dft.compute_relevant_events(
        asked, additional_relevant_names=[] if "d" in setting else ["all"]
    )
    return dft.analyze_dft(tree, asked, relevant_events=kept, environment=environment)[0]


if __name__ == "__main__":
    print(json.dumps([analyse(*sys.argv[1:])]))
