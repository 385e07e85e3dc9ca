"""The one guard that every output and side file passes before the work starts.

An output replaces an earlier one of its own kind. It never replaces an input, a file of another
kind, or a file that Grainsmith did not write. What a file is, is read from the file itself. Only
labels and their tables do not say, so the document beside them does.
"""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.atomic import explained, require_writable
from napari_grainsmith.io.stored import stored_kind

MANIFEST_NAME = "manifest.json"
PARTICLE_FILE = re.compile(r"particle_(\d{4,})\.(npz|tif|zarr|csv)")
XDMF_ARRAYS = "grainsmith-xdmf-arrays"
"""The ``kind`` attribute of the HDF5 file beside an XDMF mesh."""

_TIFF = (".tif", ".tiff")
_LABELS = (*_TIFF, ".zarr")
_HEAD_BYTES = 16_384  # holds every signature below, also after a particle's name of 255 bytes
_SYNTHETIC = rb"Synthetic particle written by napari-grainsmith"
_VTI = rb"<\?xml.*?<VTKFile.*?" + b" ".join(b"%d" % letter for letter in _SYNTHETIC)


@dataclass(frozen=True)
class OutputKind:
    """A kind of output.

    Attributes
    ----------
    spoken
        What messages call it.
    signature
        How its files start, in every release. A stored file needs none, since it states its kind.
    suffixes
        The ends that its name may have, where that matters.
    beside
        The names of its side files, from the ``stem`` or the ``name`` of the first.
    shares
        Kinds that some of its files have too.
    """

    spoken: str
    signature: bytes = b""
    suffixes: tuple[str, ...] = ()
    beside: tuple[str, ...] = ()
    shares: tuple[str, ...] = ()


# Side files of meshes. Most have the whole name, so that a.msh and a.xdmf do not share them.
ORIENTATION_TABLE, COHESIVE_TABLE = "{name}.orientations.csv", "{name}.cohesive.csv"
EULER_ANGLES, MOOSE_INPUT, C_AXIS_TABLE = "{name}.euler.txt", "{name}.i", "{name}.c_axes.txt"
XDMF_FACES, VTU_FACES = "{stem}.faces.xdmf", "{stem}.faces.vtu"

# The keys are the stored files' kinds and the export formats' names. The first signature wins.
OUTPUT_KINDS = {
    "ct-segmentation": OutputKind(
        "a CT segmentation",
        suffixes=_LABELS,
        beside=("{stem}.csv", "{stem}_dropped.csv", "{stem}.json"),
    ),
    "section": OutputKind("a section", suffixes=_TIFF, beside=("{stem}.csv", "{stem}.json")),
    "review": OutputKind(
        "curated labels", suffixes=_TIFF, beside=("{stem}.csv", "{stem}.review.json")
    ),
    "pixel-classifier": OutputKind("a pixel classifier", suffixes=(".npz",)),
    "shell-model": OutputKind("a shell model"),
    "grain-model": OutputKind("a grain model", suffixes=(".npz",)),
    "training-checkpoint": OutputKind("a training checkpoint"),
    "particle": OutputKind("a generated particle"),
    "data-set": OutputKind("a data set"),
    "project": OutputKind("a project"),
    "script": OutputKind("a project's script", rb'"""Repeats a Grainsmith project\. ', (".py",)),
    "image": OutputKind("an image"),
    "picture": OutputKind("a picture", rb"\x89PNG.{0,99}Matplotlib"),
    "validation": OutputKind(
        "a validation report",
        rb"<!DOCTYPE html>.{0,400}<title>Validation of ",
        suffixes=(".html", ".htm"),
    ),
    "damask": OutputKind(
        "a DAMASK export",
        rb"# (Materials|Load case|Numerics) of the grid |" + _VTI + rb'.*?Name="material"',
    ),
    "vti": OutputKind("a ParaView export", _VTI),
    "vtu": OutputKind(
        "a ParaView mesh",
        rb'<\?xml[^>]*>\s*<VTKFile type="UnstructuredGrid".{0,199}' + _SYNTHETIC,
        beside=(VTU_FACES, COHESIVE_TABLE),
        shares=("cohesive",),
    ),
    "abaqus": OutputKind(
        "an Abaqus deck",
        rb"\*HEADING.{0,99}" + _SYNTHETIC,
        beside=(COHESIVE_TABLE,),
        shares=("cohesive",),
    ),
    "nastran": OutputKind(
        "a NASTRAN mesh",
        rb"[$%] " + _SYNTHETIC,
        beside=(C_AXIS_TABLE, ORIENTATION_TABLE),
        shares=("orientations",),
    ),
    "gmsh": OutputKind(
        "a Gmsh mesh",
        rb"(\$MeshFormat|# MOOSE input: ).{0,99}" + _SYNTHETIC,
        beside=(ORIENTATION_TABLE, COHESIVE_TABLE, EULER_ANGLES, MOOSE_INPUT),
        shares=("orientations", "cohesive", "euler-angles"),
    ),
    "xdmf": OutputKind(
        "an XDMF mesh",
        rb"<\?xml.{0,99}" + _SYNTHETIC,
        # FEniCSx opens the .h5 of the same stem, whichever the XML names.
        beside=("{stem}.h5", ORIENTATION_TABLE, COHESIVE_TABLE, XDMF_FACES, "{stem}.faces.h5"),
        shares=("orientations", "cohesive"),
    ),
    "cohesive": OutputKind("a table of cohesive elements", rb"element,label_a,label_b,"),
    # MOOSE wants no header, so ours is known by its eight decimals.
    "euler-angles": OutputKind("a mesh's Euler angles", rb"(\d+\.\d{8} ){2}\d+\.\d{8}\n"),
    "orientations": OutputKind(
        "a mesh's orientations", rb"label,phi1_deg,Phi_deg,phi2_deg,qw,qx,qy,qz\s"
    ),
    # This format has no comments. Ours is known by its layout, and by sizes with no trailing zeros.
    "neper": OutputKind(
        "a Neper raster",
        rb"\*{3}tesr\n \*\*format\n   2\.1\n \*\*general\n   3\n[\d ]+\n   (?!\d*\.\d*0 )"
        rb".{0,200}\n  \*hasvoid 1\n \*\*cell\n",
    ),
    "stl": OutputKind("an STL surface", rb"Grainsmith synthetic particle shell"),
    "ang": OutputKind(
        "a synthetic EBSD map", rb"# TEM_PIXperUM {10}1\.000000\n.*\n# SAMPLE_FRAME: "
    ),
    "boundaries": OutputKind("a table of boundaries", rb"label_a,label_b,faces,area_um2,"),
    "pybamm": OutputKind("a size distribution", rb"Radius \[m\],Area-weighted "),
    "diffusivity-table": OutputKind(
        "a table of diffusivities", rb'"?particle"?,"?effective_over_in_plane\b'
    ),
    "pybamm-diffusivity": OutputKind(
        "a diffusivity for PyBaMM",
        suffixes=(".json",),
        beside=("{stem}.sizes.csv",),
        shares=("pybamm",),
    ),
}

# The ends of the documents that say whose the labels and tables of their stem are.
_OWNERS = {
    ".review.json": ("review",),
    ".json": ("section", "ct-segmentation"),
    ".npz": ("particle",),
}


def output_files(kind: str, path: str | os.PathLike[str]) -> list[Path]:
    """Name all the files that an output may have, ``path`` first."""
    return [Path(path), *(side_file(Path(path), name) for name in OUTPUT_KINDS[kind].beside)]


def side_file(path: Path, pattern: str) -> Path:
    """Name one of the files beside an output."""
    return path.parent / pattern.format(stem=path.stem, name=path.name)


def remove_leftovers(files: Iterable[Path], written: Collection[Path]) -> None:
    """Remove an earlier output's side files that this one lacks, since they no longer fit it.

    ``files`` are those that `require_output` passed.
    """
    for file in files:
        if file not in written:
            with explained(file):
                file.unlink(missing_ok=True)


def require_output(
    kind: str,
    path: str | os.PathLike[str],
    inputs: Iterable[Any] = (),
    *,
    also: Iterable[Path] = (),
    replaces: Collection[str] | None = None,
) -> list[Path]:
    """Refuse an output that cannot be written, or that would destroy something. Give its files.

    Parameters
    ----------
    kind
        A key of `OUTPUT_KINDS`.
    inputs
        What the work reads: paths, or values that have a ``path``. Other values are passed over.
    also
        Side files that this kind does not always have.
    replaces
        The kinds that it may replace, if not just its own.
    """
    row, files = OUTPUT_KINDS[kind], [*output_files(kind, path), *also]
    if row.suffixes and files[0].suffix.lower() not in row.suffixes:
        ends = " or ".join(end for end in row.suffixes if end not in (".tiff", ".htm"))
        raise InputError(f"Cannot write {row.spoken} to {path}. End the name in {ends}.")
    if len({file.name.casefold() for file in files}) < len(files):
        raise InputError(f"{path} is also the name of its own side file. Choose another name.")
    sources = [getattr(source, "path", source) for source in inputs]
    paths = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    for file in files:
        fault = _harm_to_inputs(file, paths) or _harm_to_others(
            file, (kind, *row.shares) if replaces is None else replaces
        )
        if fault:
            # The input tells which run of a batch this is.
            run = f"{path} from {paths[0]}" if paths else path
            raise InputError(f"Writing {run} would {fault}. Choose another name.")
    for file in files:
        require_writable(file)
    return files


def _is_same_file(first: Path, second: Path) -> bool:
    """Compare by identity, so that neither a link nor letter case hides that two are one."""
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _harm_to_inputs(file: Path, inputs: list[Path]) -> str | None:
    folders = Path(os.path.realpath(file)).parents
    for source in inputs:
        around = Path(os.path.realpath(source)).parents if file.suffix.lower() == ".zarr" else ()
        if any(_is_same_file(file, other) for other in (source, *around)):
            return f"overwrite the input {source}"
        # Labels in a folder of slices would be read as one more slice.
        if file.suffix.lower() in _LABELS and any(_is_same_file(source, one) for one in folders):
            return f"alter the input {source}"
    return None


def _harm_to_others(file: Path, replaceable: Collection[str]) -> str | None:
    try:
        is_zarr = file.suffix.lower() == ".zarr"
        if file.is_dir() and not is_zarr:
            return None  # `require_writable` says so
        # An empty file holds nothing to lose, and scripts make them to reserve a name.
        is_free = not file.exists() or _is_empty(file)
        found = None if is_free else _kind_by_content(file)
        if is_free or found in ("image", "table"):
            owners = _owners(file)
            for owner in (kind for kind in owners if kind not in replaceable):
                whose = f"{OUTPUT_KINDS[owner].spoken} (see {owners[owner].name})"
                harm = "take the name" if is_free else "overwrite"
                return f"{harm} {file.name}, which belongs to {whose}"
            if owners or is_free:
                return None
    except OSError as error:
        return f"overwrite {file.name}, which cannot be read ({error.strerror or error})"
    if found in replaceable:
        return None
    known = OUTPUT_KINDS.get(found or "")
    what = known.spoken if known else "not an earlier output of this kind"
    return f"overwrite {file.name}, which is {what}"


def _is_empty(path: Path) -> bool:
    return not any(path.iterdir()) if path.is_dir() else path.is_file() and not path.stat().st_size


def _owners(file: Path) -> dict[str, Path]:
    """Find the documents that say whose these labels or this table are, by their kinds."""
    real = Path(os.path.realpath(file))
    if real.suffix.lower() not in (*_LABELS, ".csv"):
        return {}
    documents = {real.parent / f"{real.stem}{end}": kinds for end, kinds in _OWNERS.items()}
    if (stem := real.name.removesuffix("_dropped.csv")) != real.name:
        documents[real.with_name(f"{stem}.json")] = ("ct-segmentation",)
    found = {
        kind: one for one in documents if (kind := _kind_by_content(one) or "") in documents[one]
    }
    # A killed run leaves labels and a table without their .npz.
    manifest = real.with_name(MANIFEST_NAME)
    if (
        not found
        and PARTICLE_FILE.fullmatch(real.name)
        and _kind_by_content(manifest) == "data-set"
    ):
        return {"particle": manifest}
    return found


def _kind_by_content(file: Path) -> str | None:
    """Give a key of `OUTPUT_KINDS`, "table" for any table of labels, or None if it is not ours."""
    if file.is_dir():
        names = {entry.name for entry in file.iterdir()} - {".DS_Store", "Thumbs.db", "desktop.ini"}
        return "image" if names == {".zgroup", ".zattrs", "0"} else None
    if not file.is_file():
        return None  # reading a pipe would wait for ever
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    for kind, row in OUTPUT_KINDS.items():
        if row.signature and re.match(row.signature, head, re.DOTALL):
            return kind
    if stamp := re.match(rb'\{\s*"kind": "([a-z-]+)",\s*"format_version"', head):
        return stamp[1].decode()  # a manifest can be long, so the rest is not parsed
    if re.match(rb'(\xef\xbb\xbf)?"?(label|reason)\b', head):  # also after a spreadsheet
        return "table"
    if head.startswith((b"II*\0", b"II+\0")):
        return "image" if _is_our_tiff(file) else None
    if head.startswith(b"\x89HDF"):
        return "xdmf" if _holds_xdmf_arrays(file) else None
    return stored_kind(file)


def _is_our_tiff(file: Path) -> bool:
    """Labels that were corrected and saved in another program are no longer an earlier output."""
    import tifffile

    with suppress(Exception), tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        return bool(
            page.is_imagej
            and page.software == "tifffile.py"
            and page.compression == tifffile.COMPRESSION.ADOBE_DEFLATE
        )
    return False


def _holds_xdmf_arrays(file: Path) -> bool:
    import h5py

    with suppress(Exception), h5py.File(file, "r") as arrays:
        return str(arrays.attrs.get("kind")) == XDMF_ARRAYS
    return False
