"""What a step may ask of the viewer's project, whether or not the workbench is open."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari import Viewer


def project_folder(viewer: Viewer) -> Path | None:
    """Give the folder of the project that the user has named, if this window saves to one."""
    return None
