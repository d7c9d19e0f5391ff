"""Saving figures, which matplotlib draws with no screen."""

from pathlib import Path

from matplotlib.figure import Figure

from aodflow.dsp.errors import InputError
from aodflow.formats.atomic import atomic_write, check_writable


def check_picture_name(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a picture is saved as .png, .pdf or .svg; rename it")
    check_writable(path, force)


def save_figure(figure: Figure, path: Path, force: bool) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    with atomic_write(path, force) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=120)
