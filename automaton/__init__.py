"""Reliability models from rules: state graphs, Kolmogorov-Chapman equations, R(t) and MTTF.

Only the names in `__all__` are public. Each is imported at its first use, so that a command pays
only for the libraries that it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from automaton._version import __version__ as __version__

if TYPE_CHECKING:
    from automaton.api import equations, explore, export, report, sweep
    from automaton.errors import (
        AutomatonError,
        AutomatonWarning,
        LimitError,
        ModelError,
        SolverError,
        UsageError,
    )
    from automaton.formats.loading import load
    from automaton.measures.spelling import Estimate
    from automaton.model.expressions import (
        TIME,
        Parameter,
        Variable,
        all_of,
        any_of,
        ceil,
        exp,
        floor,
        log,
        maximum,
        minimum,
        where,
    )
    from automaton.model.laws import (
        Beta,
        Erlang,
        Gamma,
        Lognormal,
        Normal,
        Uniform,
        Weibull,
        observed,
    )
    from automaton.model.model import Model
    from automaton.model.rules import Branch, Rule
    from automaton.model.shorthands import lookup, named
    from automaton.solution import Solution, solve
    from automaton.structures.blocks import capacity, k_of_n, parallel, series, standby
    from automaton.structures.dynamic.gates import gates
    from automaton.structures.dynamic.tree import FaultTree
    from automaton.structures.elements import Element
    from automaton.structures.missions import Mission, Phase
    from automaton.structures.networks import connected
    from automaton.structures.safety import voted
    from automaton.structures.schemes import scheme
    from automaton.structures.structure import Structure, as_model
    from automaton.studies.design.study import optimise
    from automaton.studies.elements import cutsets, importance
    from automaton.studies.fitting import fit
    from automaton.studies.formula import formula
    from automaton.studies.routes import routes
    from automaton.studies.sensitivity import sensitivity
    from automaton.studies.threshold import find
    from automaton.studies.trace import trace
    from automaton.studies.uncertain.study import uncertainty
    from automaton.views.curves import plot_curve
    from automaton.views.decisions import plot_trade_off, plot_uncertainty
    from automaton.views.structures import draw, plot_importance
    from automaton.views.studies import plot_fit, plot_sensitivity, plot_sweep
    from automaton.views.trace import plot_trace

_HOMES = {
    "errors": "AutomatonError AutomatonWarning LimitError ModelError SolverError UsageError",
    "model.expressions": "TIME Parameter Variable all_of any_of ceil exp floor log maximum "
    "minimum where",
    "model.laws": "Beta Erlang Gamma Lognormal Normal Uniform Weibull observed",
    "model.shorthands": "lookup named",
    "model.rules": "Branch Rule",
    "model.model": "Model",
    "measures.spelling": "Estimate",
    "solution": "Solution solve",
    "structures.elements": "Element",
    "structures.blocks": "capacity k_of_n parallel series standby",
    "structures.dynamic.gates": "gates",
    "structures.dynamic.tree": "FaultTree",
    "structures.missions": "Mission Phase",
    "structures.safety": "voted",
    "structures.networks": "connected",
    "structures.schemes": "scheme",
    "structures.structure": "Structure as_model",
    "studies.elements": "cutsets importance",
    "studies.routes": "routes",
    "views.structures": "draw plot_importance",
    "formats.loading": "load",
    "views.curves": "plot_curve",
    "api": "equations explore export report sweep",
    "studies.sensitivity": "sensitivity",
    "studies.uncertain.study": "uncertainty",
    "studies.design.study": "optimise",
    "views.decisions": "plot_trade_off plot_uncertainty",
    "studies.trace": "trace",
    "views.trace": "plot_trace",
    "studies.fitting": "fit",
    "studies.formula": "formula",
    "studies.threshold": "find",
    "views.studies": "plot_fit plot_sensitivity plot_sweep",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = [
    "TIME",
    "AutomatonError",
    "AutomatonWarning",
    "Beta",
    "Branch",
    "Element",
    "Erlang",
    "Estimate",
    "FaultTree",
    "Gamma",
    "LimitError",
    "Lognormal",
    "Mission",
    "Model",
    "ModelError",
    "Normal",
    "Parameter",
    "Phase",
    "Rule",
    "Solution",
    "SolverError",
    "Structure",
    "Uniform",
    "UsageError",
    "Variable",
    "Weibull",
    "all_of",
    "any_of",
    "as_model",
    "capacity",
    "ceil",
    "connected",
    "cutsets",
    "draw",
    "equations",
    "exp",
    "explore",
    "export",
    "find",
    "fit",
    "floor",
    "formula",
    "gates",
    "importance",
    "k_of_n",
    "load",
    "log",
    "lookup",
    "maximum",
    "minimum",
    "named",
    "observed",
    "optimise",
    "parallel",
    "plot_curve",
    "plot_fit",
    "plot_importance",
    "plot_sensitivity",
    "plot_sweep",
    "plot_trace",
    "plot_trade_off",
    "plot_uncertainty",
    "report",
    "routes",
    "scheme",
    "sensitivity",
    "series",
    "solve",
    "standby",
    "sweep",
    "trace",
    "uncertainty",
    "voted",
    "where",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'automaton' has no attribute {name!r}")
    value = globals()[name] = getattr(
        importlib.import_module(f"automaton.{_MODULE_OF[name]}"), name
    )
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
