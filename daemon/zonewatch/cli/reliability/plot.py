"""The plots of `zonewatch reliability`."""

from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.cli.reliability.report import METHODS
from zonewatch.inputs.errors import import_extra
from zonewatch.inputs.printable import printable
from zonewatch.reliability.failures import RUN_YEARS
from zonewatch.reliability.montecarlo import Simulation
from zonewatch.reliability.study import ReliabilityAssessment

BARS = 12
BLUE, RED = "#3b6ea5", "#b5402f"
UNITS = {"saifi": "SAIFI, interruptions", "saidi_h": "SAIDI, h", "ens_kwh": "Energy not supplied, kWh"}


def plot(found: ReliabilityAssessment, path: Path) -> None:
    simulation, index = found.simulation, "saidi_h" if found.customers else "ens_kwh"
    figure = import_extra("matplotlib.figure", "plots").Figure((13, 8 if simulation else 4.4), layout="constrained")
    axes = figure.subplots(2 if simulation else 1, 3, squeeze=False)
    figure.suptitle(f"Supply reliability by {METHODS[found.method]}", fontweight="bold")
    _bars(axes[0, 0], "Worst feeders", found.feeders, index)
    _bars(axes[0, 1], "Worst load points", found.load_points, index)
    _bars(axes[0, 2], "Components that contribute most", found.components, index)
    if simulation:
        _years(axes[1, 0], simulation, "saifi" if found.customers else index)
        _years(axes[1, 1], simulation, index)
        _convergence(axes[1, 2], simulation, index)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _bars(panel: Any, title: str, records: list[dict[str, Any]], index: str) -> None:
    worst = sorted(records, key=lambda record: -record[index])[:BARS]
    values = np.array([record[index] for record in worst])
    errors = None
    if worst and f"{index}_interval" in worst[0]:
        errors = np.abs(np.array([record[f"{index}_interval"] for record in worst]).T - values)
    panel.barh(range(len(worst)), values, xerr=errors, color=BLUE, error_kw={"linewidth": 1})
    panel.set_yticks(range(len(worst)), [printable(record["id"], 28) for record in worst], parse_math=False)
    panel.set(title=title, xlabel=f"{UNITS[index]} a year", ylim=(len(worst) - 0.4, -0.6))


def _years(panel: Any, simulation: Simulation, index: str) -> None:
    years = simulation.by_year[index]
    panel.hist(years, bins=40, weights=np.full(len(years), 100 / len(years)), color=BLUE, log=True)
    panel.axvline(years.mean(), color=RED, label=f"mean {years.mean():.4g}")
    panel.axvline(p95 := np.percentile(years, 95), color=RED, linestyle="--", label=f"one year in 20 exceeds {p95:.4g}")
    panel.set(title="From year to year", xlabel=UNITS[index], ylabel="% of years")
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set_ylim(top=1000)
    panel.set_yticks([tick for tick in panel.get_yticks() if panel.get_ylim()[0] <= tick <= 100])
    panel.legend(loc="upper right", framealpha=1)


def _convergence(panel: Any, simulation: Simulation, index: str) -> None:
    runs = simulation.by_year[index].reshape(-1, RUN_YEARS).mean(axis=1)
    count = np.unique(np.geomspace(3, len(runs), 300).round().astype(int))
    mean = np.cumsum(runs)[count - 1] / count
    error = np.sqrt(np.maximum(np.cumsum(runs**2)[count - 1] / count - mean**2, 0) / (count - 1))
    panel.fill_between(RUN_YEARS * count, mean - error, mean + error, color=BLUE, alpha=0.25, label="standard error")
    panel.plot(RUN_YEARS * count, mean, color=BLUE, label="mean so far")
    panel.set(title="Convergence", xlabel="Years simulated", ylabel=f"{UNITS[index]} a year", xscale="log")
    panel.legend()
