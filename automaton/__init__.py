"""Reliability models from rules: state graphs, Kolmogorov-Chapman equations, R(t) and MTTF.

Only the names in `__all__` are public. Each is imported at its first use, so that a command pays
only for the libraries that it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from automaton._version import __version__ as __version__

if TYPE_CHECKING:
    from automaton._public import *  # noqa: F403

_HOMES = {
    "errors": "AutomatonError AutomatonWarning LimitError ModelError SolverError UsageError",
    "model.expressions": "TIME Parameter Variable all_of any_of ceil exp floor log maximum minimum where",
    "model.rules": "Branch Rule",
    "model.model": "Model",
    "analysis.measures": "Estimate",
    "analysis.solution": "Solution",
    "analysis.solving": "solve",
    "structures.blocks": "Element k_of_n parallel series standby",
    "structures.conversion": "as_model",
    "structures.networks": "connected",
    "structures.schemes": "scheme",
    "structures.structure": "Structure",
    "studies.elements": "cutsets importance",
    "studies.routes": "routes",
    "views.structures": "draw plot_importance",
    "formats.loading": "load",
    "views.curves": "plot_curve",
    "api": "equations explore export report sweep",
    "studies.sensitivity": "sensitivity",
    "studies.fitting": "fit",
    "studies.formula": "formula",
    "studies.requirement": "find",
    "views.studies": "plot_fit plot_sensitivity plot_sweep",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'automaton' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"automaton.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
