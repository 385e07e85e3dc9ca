"""A data set's folder: the run that may write to it, its manifest, and what it already holds."""

import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from napari_grainsmith import __version__
from napari_grainsmith.compute.workers import require_release
from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.io import stored
from napari_grainsmith.io.atomic import PARTIAL_PREFIX, json_text, write_text
from napari_grainsmith.io.limits import LENGTHS, NUMBER, checking, require_form
from napari_grainsmith.io.outputs import MANIFEST_NAME, PARTICLE_FILE, require_output
from napari_grainsmith.particles import particle
from napari_grainsmith.particles.generate import particle_name
from napari_grainsmith.particles.settings import MOST_PARTICLES

_LOCK_NAME = ".generate.lock"
_TOKEN_PREFIX = ".generate-run-"

KIND = "data-set"
FORMAT_VERSION = 1
ROW_KEY = "written"
"""Under this key a particle's .npz holds its row of the manifest."""

Row = dict[str, Any]
_FORM = {"warnings?": [str], "particles": [{"shell_diameter_um": NUMBER}]}
_ROW_FORM = {"index": int, "shell_diameter_um": NUMBER, "files": (str, str, str), "warnings": [str]}
_MOST_WARNINGS = 100  # of one particle. A judgement: making one can give only a handful


@dataclass(frozen=True)
class Claim:
    """A run's right to write to a folder. It lasts as long as the file ``token`` does.

    A cluster's workers carry on with their tasks when a run is stopped or killed. Without this
    they could add their particles to the data set of the next run.
    """

    token: Path
    release: str

    @property
    def folder(self) -> Path:
        """Where the particles go."""
        return self.token.parent

    def require_valid(self) -> None:
        """Stop a worker that cannot see the folder, is of another release or outlived its run."""
        require_release(self.release)
        if not self.token.exists():
            raise InputError(
                f"A worker cannot see {self.token}. Choose a folder that all workers share under "
                "that name, and leave it in place until the run ends."
            )


@contextmanager
def claimed(folder: Path) -> Iterator[Claim]:
    """Keep other runs out of a folder. The lock ends with the process, however that ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write the particles to.")
    require_output("data-set", folder / MANIFEST_NAME)
    lock = FileLock(folder / _LOCK_NAME)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
        ) from None
    try:
        _clear_up(folder)
        claim = Claim(folder / f"{_TOKEN_PREFIX}{uuid.uuid4().hex}", __version__)
        write_text(claim.token, "")
        yield claim
    finally:
        _clear_up(folder)
        lock.release()
        with suppress(OSError):
            (folder / _LOCK_NAME).unlink()


def _clear_up(folder: Path) -> None:
    """End every claim, then remove what runs left unfinished. Other programs' files stay."""
    unfinished = [
        path
        for path in folder.glob(f"{PARTIAL_PREFIX}*")
        if (name := path.name.rpartition("-")[2]) == MANIFEST_NAME or PARTICLE_FILE.fullmatch(name)
    ]
    for path in (*folder.glob(f"{_TOKEN_PREFIX}*"), *unfinished):
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def file_names(name: str, streamed: bool) -> list[str]:
    """Name a particle's description, labels and table."""
    return [name + suffix for suffix in (".npz", ".zarr" if streamed else ".tif", ".csv")]


def finished_rows(folder: Path, record: Mapping[str, Any]) -> dict[int, Row]:
    """Give the rows of the particles that are whole, or refuse a folder of another plan."""
    files = {path.name for path in folder.iterdir() if PARTICLE_FILE.fullmatch(path.name)}
    listed = _listed_rows(folder, record, bool(files))
    rows = {}
    for name in sorted(name for name in files if name.endswith(".npz")):
        row = listed.get(name) or _own_row(folder / name, record)
        if row and all(_is_there(folder / file) for file in row["files"]):
            rows[row["index"]] = row
    for name in sorted(files.difference(*(row["files"] for row in rows.values()))):
        require_output(particle.KIND, folder / name)  # it may be written anew
    return rows


def read_manifest(path: Path) -> dict[str, Any]:
    """Read a manifest, and check its warnings and its particles' number and sizes."""
    manifest = stored.read_document(path, KIND, FORMAT_VERSION)
    with checking(path, KIND):
        require_form("manifest", manifest, _FORM)
        require_between("number of particles", len(manifest["particles"]), 0, MOST_PARTICLES)
        for row in manifest["particles"]:
            require_between("shell's diameter in µm", row["shell_diameter_um"], *LENGTHS)
    return manifest


def mean_surfaces(rows: Sequence[Row]) -> dict[str, float]:
    """Average the particles' pores and outer areas. Rows of an earlier release lack them."""
    names = ("porosity", "open_share", "inner_surface_um2", "area_over_shell")
    values = {n: [row[n] for row in rows if isinstance(row.get(n), NUMBER)] for n in names}
    return {name: sum(own) / len(own) for name, own in values.items() if own}


def write_manifest(
    folder: Path,
    record: Mapping[str, Any],
    count: int,
    rows: Mapping[int, Row],
    warnings: list[str],
) -> dict[str, Any]:
    """Write the manifest of the rows so far, and return it."""
    content = {
        **record,
        "count": max(count, max(rows, default=0) + 1),
        "complete": all(index in rows for index in range(max(count, len(rows)))),
        "warnings": warnings,
        "particles": [rows[index] for index in sorted(rows)],
    }
    stored.write_document(folder / MANIFEST_NAME, KIND, FORMAT_VERSION, content)
    return stored.stamped(KIND, FORMAT_VERSION, content)


def _listed_rows(folder: Path, record: Mapping[str, Any], has_particles: bool) -> dict[str, Row]:
    path = folder / MANIFEST_NAME
    if not path.exists():
        return {}
    manifest = read_manifest(path)
    if not has_particles:
        return {}  # a run that made nothing does not bind the folder to its settings
    with stored.reading(path, KIND):
        _require_same_plan(path, manifest, record)
        if manifest["grainsmith_version"] != __version__:
            warn(
                f"Release {manifest['grainsmith_version']} began {folder}. This one may draw "
                "other particles from the same seed."
            )
    with checking(path, KIND):
        return {row["files"][0]: row for row in map(_checked_row, manifest["particles"])}


def _own_row(path: Path, record: Mapping[str, Any]) -> Row | None:
    header, _ = stored.read_archive(path, particle.KIND, particle.FORMAT_VERSION)
    with stored.reading(path, particle.KIND):
        _require_same_plan(path, header, record)
    with checking(path, particle.KIND):
        return _checked_row(header[ROW_KEY]) if ROW_KEY in header else None


def _checked_row(row: Row) -> Row:
    """A row may name only its own particle's files, and so nothing outside the folder."""
    require_form("particles", row, _ROW_FORM)
    require_between("particle's index", row["index"], 0, MOST_PARTICLES - 1)
    require_between("number of a particle's warnings", len(row["warnings"]), 0, _MOST_WARNINGS)
    name = particle_name(row["index"])
    if row["files"] not in (file_names(name, streamed) for streamed in (False, True)):
        raise InputError(f"The row of {name} names files that are not that particle's.")
    json_text(row)  # raises where a number is not finite, which could not be written again
    return row


def _require_same_plan(path: Path, earlier: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    differences = [
        f"{name.replace('_', ' ')} {earlier['settings'].get(name)}, not {value}"
        for name, value in (dict.fromkeys(earlier["settings"]) | record["settings"]).items()
        if earlier["settings"].get(name) != value
    ] + [
        f"another {role} model, {earlier['models'][role]['name']}"
        for role, model in record["models"].items()
        if earlier["models"][role]["sha256"] != model["sha256"]
    ]
    if differences:
        raise InputError(
            f"{path} was made with different settings: {'; '.join(differences)}. One folder holds "
            "one data set. Choose another folder, or repeat the earlier settings."
        )


def _is_there(path: Path) -> bool:
    return path.is_dir() or (path.is_file() and path.stat().st_size > 0)
