"""``grainsmith script``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import say


def command(
    project: Annotated[Path, typer.Argument(help="The folder of a project of the workbench.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The script, such as repeat.py.")],
) -> None:
    """Write the Python script that repeats a project, with its edits."""
    from napari_grainsmith.project.script import write_project_script

    write_project_script(project, output)
    say(f"Wrote {output}. Run it with Python.")
