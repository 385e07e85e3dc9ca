"""Where work is kept until the user names a project, so that it outlives a crash."""

import shutil
import time
from pathlib import Path

from qtpy.QtCore import QStandardPaths

from napari_grainsmith.curation.actions import new_id
from napari_grainsmith.project.document import DOCUMENT, SUFFIX
from napari_grainsmith.project.folders import is_in_use


def unnamed_folder() -> Path:
    """Give the folder of all unnamed projects. It is no cache, which the system may empty."""
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(data) / "napari-grainsmith" / "unnamed"


def new_folder() -> Path:
    return unnamed_folder() / f"{time.strftime('%Y-%m-%d')}-{new_id()[:6]}{SUFFIX}"


def is_unnamed(folder: Path) -> bool:
    return folder.parent == unnamed_folder().resolve()


def left_behind() -> list[Path]:
    """List the unnamed projects that no window has open, the newest first."""
    documents = sorted(
        unnamed_folder().glob(f"*/{DOCUMENT}"), key=lambda file: -file.stat().st_mtime
    )
    return [file.parent for file in documents if not is_in_use(file.parent)]


def discard(folder: Path) -> None:
    if is_unnamed(folder) and not is_in_use(folder):
        shutil.rmtree(folder, ignore_errors=True)
