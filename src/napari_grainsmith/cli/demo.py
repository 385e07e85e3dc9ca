"""``grainsmith demo``."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import progress_bar, say

_QT_BINDINGS = ("PyQt6", "PySide6", "PyQt5")


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path(
        "grainsmith-demo"
    ),
    viewer: Annotated[
        bool, typer.Option(help="Show the particle in napari, if there is a display.")
    ] = True,
) -> None:
    """Run every stage on a built-in synthetic specimen. It takes a few minutes."""
    from napari_grainsmith.samples.demo import run_demo

    with progress_bar() as progress:
        files = run_demo(output, progress=progress)
    say(f"Wrote the particles to {files.particle.parent}, and a picture to {files.picture}.")
    if viewer:
        _show(files.particle)


def _show(particle: Path) -> None:
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        say("There is no display, so napari is not opened.")
    elif not (find_spec("napari") and any(map(find_spec, _QT_BINDINGS))):
        say("To see the particle in 3D, install napari and Qt, which the 'gui' extra brings.")
    else:
        say("Opening napari. Close its window to finish.")
        # In a process of its own, since torch and Qt do not always live together.
        ended = subprocess.run([sys.executable, "-m", "napari", *_napari_arguments(particle)])
        if ended.returncode:
            say("napari could not run here. The demo's files are complete all the same.")


def _napari_arguments(particle: Path) -> list[str]:
    """Name the reader too: napari has one of its own for .npz, and would ask which to use."""
    plugin = "napari-grainsmith"
    return [str(particle.absolute()), "--plugin", plugin, "--with", plugin, "Workbench"]
