"""What the three vendors' HDF5 layouts share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.ebsd.scan import BYTES_PER_POINT, Scan, those_readable
from napari_grainsmith.io.ebsd.sniff import scan_groups
from napari_grainsmith.io.text import decode, natural_key, number_in

_LONGEST_ENTRY = 1 << 16  # bytes, a judgement: a header's entry is a name or a few numbers


@dataclass(frozen=True)
class Group:
    """A group of a file, which may be absent. Then so is all that it would hold."""

    path: Path
    node: Any

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.path, self._member(name, h5py.Group))

    def __contains__(self, name: str) -> bool:
        return self._member(name, h5py.Dataset) is not None

    def numbered(self) -> Iterator[tuple[int, Self]]:
        """Yield the groups that are named by a number, as phases are."""
        for name in self.node or ():
            if name.isascii() and name.isdigit() and len(name) < 5:
                yield int(name), self / name

    def text(self, name: str, attribute: str | None = None) -> str:
        """Read a header's entry, or one of its attributes. Empty where it is absent."""
        values = self._entry(name, attribute)
        if not len(values):
            return ""
        return (decode(values[0]) if isinstance(values[0], bytes) else str(values[0])).strip()

    def numbers(self, name: str) -> list[float]:
        """Read a header's list of numbers."""
        values = self._entry(name)
        return values.astype(float).tolist() if values.dtype.kind in "iuf" else []

    def number(self, name: str) -> float | None:
        """Read a header's number, which may be stored as text."""
        value = next(iter(self.numbers(name)), None)
        value = number_in(self.text(name)) if value is None else value
        return value if value is not None and math.isfinite(value) else None

    def column(self, name: str, count: int | None = None) -> np.ndarray:
        """Read a dataset that the scan cannot do without, as ``count`` floats."""
        dataset = self._member(name, h5py.Dataset)
        if dataset is None or dataset.dtype.kind not in "iuf" or not dataset.size:
            raise InputError(
                f"{self.path} lacks the numbers '{name}' of its scan. Export it again, or as text."
            )
        if count is not None and dataset.size != count:
            raise InputError(
                f"{self.path} has {dataset.size} values of '{name}' where {count} are expected. "
                "It is damaged. Export it again."
            )
        if dataset.external or dataset.is_virtual or not dataset.id.get_storage_size():
            raise InputError(
                f"{self.path} promises {dataset.size} values of '{name}' and holds none itself. "
                "Export it again."
            )
        size = dataset.size * BYTES_PER_POINT // (3 if dataset.shape[-1:] == (3,) else 1)
        require_memory(size, f"Reading {self.path}", "Export a smaller part of it.")
        return np.asarray(dataset[()], float).ravel()

    def size(self, name: str) -> int:
        """Count a dataset's values. Zero where it is absent."""
        dataset = self._member(name, h5py.Dataset)
        return 0 if dataset is None else dataset.size or 0

    def optional(self, name: str, count: int) -> np.ndarray | None:
        """Read a dataset that may be absent."""
        return self.column(name, count) if name in self else None

    def _member(self, name: str, kind: type) -> Any:
        if self.node is None or isinstance(self.node.get(name, getlink=True), h5py.ExternalLink):
            return None
        member = self.node.get(name)
        return member if isinstance(member, kind) else None

    def _entry(self, name: str, attribute: str | None = None) -> np.ndarray:
        dataset = self._member(name, h5py.Dataset)
        if dataset is not None and attribute is not None:
            return np.ravel(dataset.attrs.get(attribute, []))
        if dataset is None or dataset.external or not dataset.size:
            return np.empty(0)
        return np.ravel(dataset[()] if dataset.nbytes < _LONGEST_ENTRY else [])


def read_scans(
    path: Path, marks: tuple[str, ...], read_scan: Callable[[Group, str], Scan]
) -> list[Scan]:
    """Read each group that holds one of ``marks``, in the order of the numbers in their names."""
    try:
        # Locks fail on many network drives, and reading needs none.
        with h5py.File(path, "r", locking=False) as file:
            groups = sorted(scan_groups(file, marks), key=lambda group: natural_key(group.name))
            scans = those_readable(
                groups, lambda group: read_scan(Group(path, group), group.name.strip("/"))
            )
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is cut off, damaged or not an HDF5 file ({error}). Copy or export it again."
        ) from error
    if not scans:
        raise InputError(
            f"{path} holds no EBSD scan in EDAX's, Oxford's or Bruker's layout. Export the map as "
            ".ang or .ctf."
        )
    return scans
