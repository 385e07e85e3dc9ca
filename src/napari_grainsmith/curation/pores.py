"""Corrections to a section's pores, kept as the pixels in which they differ from the original's.

An edit then costs as much as its stroke, however many pores the section has.
"""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_grainsmith.sections.section import Section

# The rising flat indices at which a run of pixels starts or ends.
Flips = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Pores:
    """The pores that were ``found``, if any, with the pixels in ``flips`` reversed."""

    shape: tuple[int, ...]
    found: np.ndarray | None
    flips: Flips

    @classmethod
    def of(cls, source: Any, shape: tuple[int, ...], flips: Flips) -> "Pores":
        """Give the pores of labels that came from ``source``."""
        fits = isinstance(source, Section) and source.labels.shape == shape
        return cls(shape, source.pores if fits else None, flips)

    def mask(self) -> np.ndarray | None:
        """Give (y, x) booleans, or None where no pores were found and none are painted."""
        if not self.flips:
            return self.found
        flipped = mask_of(self.flips, self.shape)
        return flipped if self.found is None else flipped ^ self.found

    def at(self, places: np.ndarray) -> np.ndarray:
        """Tell which of these flat indices are pores."""
        is_flipped = np.searchsorted(self.flips, places, "right") % 2 == 1
        return is_flipped if self.found is None else is_flipped ^ self.found.flat[places]

    def painted(self, places: np.ndarray, is_pore: bool) -> "Pores":
        """Give the pores after these flat indices are painted or erased."""
        changed = flips_of(places[self.at(places) != is_pore])
        return replace(self, flips=differing(self.flips, changed))


def flips_of(places: np.ndarray) -> Flips:
    """Join flat indices into runs."""
    return tuple(np.setxor1d(places, places + 1).tolist())


def mask_of(flips: Flips, shape: tuple[int, ...]) -> np.ndarray:
    lengths = np.diff((0, *flips, math.prod(shape)))
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape)


def differing(first: Flips, second: Flips) -> Flips:
    """Give the pixels that only one of the two holds."""
    return tuple(sorted({*first} ^ {*second}))


def flips_checksum(flips: Flips) -> int:
    """Give a CRC-32, which is 0 for none."""
    return zlib.crc32(np.array(flips, "<i8").tobytes())
