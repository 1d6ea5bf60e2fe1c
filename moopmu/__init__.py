"""Place phasor measurement units in power grids: cost against state-estimation error.

`__all__` is the whole public surface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from moopmu.errors import InfeasibleError, InputError, MoopmuError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from moopmu.api.design import design, design_sweep
    from moopmu.api.evaluate import evaluate
    from moopmu.api.fit_noise import NoiseFit, fit_noise
    from moopmu.api.inspect import init, inspect
    from moopmu.api.minimum import minimum
    from moopmu.api.plan import plan
    from moopmu.api.results import (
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
    from moopmu.api.rollout import rollout
    from moopmu.api.sweep import Sweep, sweep
    from moopmu.optimize.evolutionary.problem import CompressedPlacementProblem, PlacementProblem
    from moopmu.results.records import Placement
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
    "optimize.evolutionary.problem": "CompressedPlacementProblem PlacementProblem",
    "results.records": "Placement",
    "views.front_plots": "plot_fronts",
    "api.results": "Design DesignSweep Evaluation Front Inspection Minimum Rollout choose load_result report",
    "api.design": "design design_sweep",
    "api.evaluate": "evaluate",
    "api.fit_noise": "NoiseFit fit_noise",
    "api.inspect": "init inspect",
    "api.minimum": "minimum",
    "api.plan": "plan",
    "api.rollout": "rollout",
    "api.sweep": "Sweep sweep",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"moopmu.{home}"), name)
        raise AttributeError(f"module 'moopmu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
