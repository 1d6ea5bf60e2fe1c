"""Place phasor measurement units in power grids: cost against state-estimation error.

`__all__` is the whole public surface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from moopmu.errors import InfeasibleError, InputError, MoopmuError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from moopmu.api.answers import (
        Design,
        DesignSweep,
        Evaluation,
        Front,
        Inspection,
        Minimum,
        Rollout,
        choose,
        load_result,
        report,
    )
    from moopmu.api.designing import design, design_sweep
    from moopmu.api.evaluating import evaluate
    from moopmu.api.fitting import NoiseFit, fit_noise
    from moopmu.api.inspecting import init, inspect
    from moopmu.api.minimising import minimum
    from moopmu.api.planning import plan
    from moopmu.api.staging import rollout
    from moopmu.api.sweeping import Sweep, sweep
    from moopmu.results.records import Placement
    from moopmu.search.problem import CompressedPlacementProblem, PlacementProblem
    from moopmu.study import Study, load_study
    from moopmu.views.front_plots import plot_fronts

__all__ = [
    "CompressedPlacementProblem",
    "Design",
    "DesignSweep",
    "Evaluation",
    "Front",
    "InfeasibleError",
    "InputError",
    "Inspection",
    "Minimum",
    "MoopmuError",
    "NoiseFit",
    "Placement",
    "PlacementProblem",
    "Rollout",
    "Study",
    "Sweep",
    "choose",
    "design",
    "design_sweep",
    "evaluate",
    "fit_noise",
    "init",
    "inspect",
    "load_result",
    "load_study",
    "minimum",
    "plan",
    "plot_fronts",
    "report",
    "rollout",
    "sweep",
]

# Imported on first use, so that `moopmu --help` does not wait for the numerical libraries.
_HOMES = {
    "study": "Study load_study",
    "search.problem": "CompressedPlacementProblem PlacementProblem",
    "results.records": "Placement",
    "views.front_plots": "plot_fronts",
    "api.answers": "Design DesignSweep Evaluation Front Inspection Minimum Rollout choose load_result report",
    "api.designing": "design design_sweep",
    "api.evaluating": "evaluate",
    "api.fitting": "NoiseFit fit_noise",
    "api.inspecting": "init inspect",
    "api.minimising": "minimum",
    "api.planning": "plan",
    "api.staging": "rollout",
    "api.sweeping": "Sweep sweep",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"moopmu.{home}"), name)
        raise AttributeError(f"module 'moopmu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
