"""The default method on published models, against exact paths of other simulators.

The models are read from models/ in the folder that MULTILEAP_REFERENCE_DIR names. A row with a stored reference
must agree with it, verified, in under 2 minutes of CPU at a tolerance equal to its half-width. The others are
simulated here by libRoadRunner or bngsim (the extra `validation`), or must at least finish if that is unaffordable.
"""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import t as student

import multileap
from validation.cases import Table, chosen_rows, command_parser
from validation.coverage import MOST_CPU_SECONDS

_FEWEST_PEER_PATHS, _MOST_PEER_PATHS = 8, 100_000
_MOST_STANDARD_ERRORS = 3.3  # of the difference: 1 false alarm in 1,000 rows
_HALF_WIDTH = 1.96  # standard errors

Reference = tuple[float, float]  # a mean and its 95% half-width


@dataclass(frozen=True)
class Row:
    name: str  # the file's
    time: float
    observe: str
    reference: Reference | None = None  # from libRoadRunner 2.12's exact paths
    rtol: float = 0.02  # for a row without a stored reference
    has_peer: bool = True


ROWS = (
    Row("heat_shock.xml", 10, "S14", (7.62, 0.32)),
    Row("heat_shock.ant", 10, "S14", (7.62, 0.32)),
    Row("proctor_hsp90_BIOMD91.xml", 100, "MCom", (279_500, 2_100)),
    Row("cookson_queueing_BIOMD405.xml", 100, "species_1", (65.8, 2.3)),
    Row("vilar_BIOMD35.xml", 50, "R", (124.5, 6.6)),
    Row("repressilator_BIOMD12.xml", 200, "PX", (329, 22)),
    Row("multistate.net", 10, "A_P", (68.07, 0.19)),
    Row("multistate.xml", 10, "A_P", (68.07, 0.19)),
    Row("toggle_switch_stochss.xml", 20, "U", rtol=0.005),
    Row("lac_operon_smfsb.xml", 30_000, "Z"),
    Row("multisite2.net", 10, "A1P", rtol=0.002),
    Row("proctor_p53_BIOMD188.xml", 36_000, "p53", rtol=0.1),
    Row("egfr_net.net", 10, "Dimers"),
    Row("egfr_net.xml", 10, "Dimers", has_peer=False),  # the same network, which the row above checks
    Row("erk_lin2019.net", 8_640, "Species18", rtol=0.1, has_peer=False),  # 6e8 events per path
)


def _roadrunner(file: Path, row: Row) -> Callable[[int], float]:
    import roadrunner

    # It warns on every path that a timed event waits for the next reaction, which in these models comes at once.
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_CRITICAL)
    simulator = roadrunner.RoadRunner(str(file))
    simulator.setIntegrator("gillespie")
    simulator.integrator.variable_step_size = False

    def path(seed: int) -> float:
        simulator.resetAll()
        simulator.integrator.seed = seed
        return simulator.simulate(0, row.time, 2, [row.observe])[-1, 0]

    return path


def _bngsim(file: Path, row: Row) -> Callable[[int], float]:
    import bngsim

    simulator = bngsim.Simulator(bngsim.Model.from_net(str(file)), method="ssa")

    def path(seed: int) -> float:
        results: Any = simulator.run_replicates(1, t_span=(0, row.time), n_points=2, seed=seed)
        return np.asarray(results[0].observables)[-1, list(results[0].observable_names).index(row.observe)]

    return path


def simulate_reference(file: Path, row: Row, seconds: float) -> Reference:
    """From as many of a peer's exact paths as fit into that much CPU time."""
    path = (_bngsim if file.suffix == ".net" else _roadrunner)(file, row)
    values: list[float] = []
    deadline = time.process_time() + seconds
    while len(values) < (_MOST_PEER_PATHS if time.process_time() < deadline else _FEWEST_PEER_PATHS):
        values.append(path(len(values) + 1))
    deviation = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(np.mean(values)), float(student.isf(0.025, len(values) - 1) * deviation)


def check(table: Table, file: Path, row: Row, peer_seconds: float, **options: Any) -> None:
    options |= {"tol": row.reference[1]} if row.reference else {"rtol": row.rtol}
    try:
        result = multileap.estimate(file, observe=row.observe, time=row.time, out=None, **options)
    except multileap.InputError as error:
        return table.add(row.name, row.observe, *[""] * 4, failures=[str(error)])
    seconds = result.dataset.cpu_seconds.item()
    reference = row.reference or (simulate_reference(file, row, peer_seconds) if row.has_peer else None)
    checks = {"not converged": not result.converged}
    if reference:
        deviation = math.hypot(result.error, reference[1]) / _HALF_WIDTH
        checks["disagrees"] = not abs(float(result.value) - reference[0]) <= _MOST_STANDARD_ERRORS * deviation
    if row.reference:
        checks["unverified"] = result.bias_check == "unverified"
        checks[f"over {MOST_CPU_SECONDS} s"] = seconds > MOST_CPU_SECONDS
    table.add(
        row.name,
        f"{row.observe} at {row.time:g}",
        f"{result.value:.6g} ± {result.error:.2g}",
        "{:.6g} ± {:.2g}".format(*reference) if reference else "none",
        result.bias_check,
        f"{seconds:.1f}",
        failures=[text for text, has_failed in checks.items() if has_failed],
    )


def main(arguments: list[str] | None = None) -> int:
    parser = command_parser(__doc__)
    parser.add_argument("--peer-seconds", type=float, default=60, help="CPU time for each reference simulated")
    parser.add_argument("--max-cpu", type=float, default=600, help="for each estimate")
    options = parser.parse_args(arguments)
    folder = Path(os.environ.get("MULTILEAP_REFERENCE_DIR", "")) / "models"
    if not folder.is_dir():
        parser.error("set MULTILEAP_REFERENCE_DIR to the folder that holds models/")
    rows = chosen_rows(ROWS, parser, options.rows)
    common = {"seed": options.seed, "workers": options.workers, "max_cpu": options.max_cpu}
    table = Table("File", "Output", "multileap", "Reference", "Bias check", "CPU (s)")
    for row in rows:
        check(table, folder / row.name, row, options.peer_seconds, **common)
    return int(table.has_failures)


if __name__ == "__main__":
    sys.exit(main())
