"""The calls into PowSyBl: loading files, and its own power flow."""

import logging
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from moopmu.errors import InputError

_SETTINGS = {
    "newtonRaphsonConvEpsPerEq": "1e-9",
    "maxNewtonRaphsonIterations": "30",
    "maxOuterLoopIterations": "50",
    "slackBusSelectionMode": "NAME",  # only where the file names none
    # By default, a set point that looks unusual to PowSyBl switches the voltage control off.
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "minPlausibleTargetVoltage": "0",
    "maxPlausibleTargetVoltage": "10",
}


def require_library(path: Path, kind: str) -> None:
    if find_spec("pypowsybl") is None:
        raise InputError(
            f'{path}: reading {kind} needs pypowsybl; in the moopmu source folder, run pip install ".[powsybl]".'
        )


@contextmanager
def _guarded(path: Path) -> Iterator[Any]:
    # On import it logs advice about extras of its own, which are not needed here.
    silenced = logging.root.manager.disable
    logging.disable(max(silenced, logging.WARNING))
    try:
        import pypowsybl

        try:
            yield pypowsybl
        except pypowsybl.PyPowsyblError as error:
            reason = " ".join(str(error).split())[:300]
            raise InputError(
                f"{path}: PowSyBl refuses it ({reason}); correct that, or export it again."
            ) from error
    finally:
        logging.disable(silenced)


def load(path: Path, files: Mapping[str, bytes], parameters: Mapping[str, str]) -> Any:
    """PowSyBl gets only checked files, in a folder of their own, since it also opens whatever lies beside a file."""
    with _guarded(path) as powsybl, tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(archive := Path(folder, "case.zip"), "w") as packed:
            for name, content in files.items():
                packed.writestr(name, content)
        nowhere = {"iidm.import.cgmes.boundary-location": str(Path(folder, "none"))}
        return powsybl.network.load(archive, {**parameters, **nowhere})


def solve(path: Path, network: Any, from_stored: bool, slacks: Sequence[str]) -> list[Any]:
    """The result for each island. Taps and shunts stay as they are, and reactive limits hold."""
    with _guarded(path) as powsybl:
        flow = powsybl.loadflow
        starts = [flow.VoltageInitMode.DC_VALUES, flow.VoltageInitMode.UNIFORM_VALUES]
        results: list[Any] = []
        for start in [flow.VoltageInitMode.PREVIOUS_VALUES] * from_stored + starts:
            parameters = flow.Parameters(
                voltage_init_mode=start,
                transformer_voltage_control_on=False,
                phase_shifter_regulation_on=False,
                shunt_compensator_voltage_control_on=False,
                twt_split_shunt_admittance=False,
                use_reactive_limits=True,
                read_slack_bus=True,
                write_slack_bus=False,
                distributed_slack=False,
                component_mode=flow.ComponentMode.ALL_CONNECTED,
                provider_parameters={**_SETTINGS, "slackBusesIds": ",".join(slacks) or "none"},
            )
            results = flow.run_ac(network, parameters, provider="OpenLoadFlow")
            if all(result.status.name in ("CONVERGED", "NO_CALCULATION") for result in results):
                break
        return results
