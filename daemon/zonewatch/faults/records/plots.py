"""Waveforms as a picture."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from zonewatch.faults.records.signals import Signals
from zonewatch.inputs.errors import InputError, Problem, import_extra
from zonewatch.inputs.printable import printable

FORMATS = (".png", ".svg", ".pdf")
_COLOURS = ("#0072b2", "#d55e00", "#009e73")


def plot_signals(path: Path, title: str, ends: Mapping[str, Signals], zero_s: float = 0.0) -> None:
    """One column per line end: voltages above, currents below. `zero_s` becomes time zero, and is marked."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(Problem(f"a plot's name must end in one of {', '.join(FORMATS)}", str(path)))
    figure = import_extra("matplotlib.figure", "plots").Figure(figsize=(6 + 3.5 * len(ends), 6.5), layout="constrained")
    axes = figure.subplots(2, len(ends), sharex=True, sharey="row", squeeze=False)
    for column, (name, signals) in zip(axes.T, ends.items(), strict=True):
        for axis, values in zip(column, (signals.voltage_v, signals.current_a), strict=True):
            for phase, colour, samples in zip("ABC", _COLOURS, values, strict=False):
                axis.plot(1e3 * (signals.time_s - zero_s), samples / 1e3, color=colour, linewidth=0.9, label=phase)
            axis.axvline(0, color="0.4", linewidth=0.8, linestyle=":")
            axis.grid(alpha=0.3)
            axis.margins(x=0)
        column[0].set_title(printable(name), parse_math=False, fontsize="medium")
        column[1].set_xlabel("Time (ms)")
    axes[0, 0].set_ylabel("Voltage to earth (kV)")
    axes[1, 0].set_ylabel("Current into the line (kA)")
    if len(signals.voltage_v) > 1:
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(printable(title), parse_math=False, wrap=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(path, dpi=110)
