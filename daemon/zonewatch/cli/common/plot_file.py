"""The file that a --plot option names."""

from pathlib import Path

from zonewatch.inputs.errors import InputError, Problem, import_extra

SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_file(path: Path) -> None:
    """Before the study, so that its time is not lost."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(Problem(f"a plot's name ends in one of {', '.join(SUFFIXES)}", str(path)))
    if not path.parent.is_dir():
        raise InputError(Problem("there is no such folder", str(path.parent)))
    import_extra("matplotlib.figure", "plots")
