"""A section's pores: telling them from the space around the particle, and storing them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_grainsmith.compute.distance import depth_in
from napari_grainsmith.sections.outline import enclosed, grain_side, holes_of, occupied_box
from napari_grainsmith.sections.section import Section

# In grain sides. A judgement: a shallower notch is the space between two grains that jut out.
_NOTCH_DEPTH = 1.0
_DEEP_SHARE = (
    0.25  # a judgement: a notch with less of its area that deep is a pore at its tip alone
)
# A crack is this many times as long as it is wide, and this share of the particle's width long.
# Judgements: round pores that have merged stay under the first up to a porosity of about 0.3.
_CRACK_SLENDERNESS, _CRACK_LENGTH = 16, 0.25
CRACKS_KEY = "crack_share"
"""In a section's provenance: the share of its area that was left out of the pores as cracks."""


def with_pores(section: Section, empty: np.ndarray) -> Section:
    """Take as pores the ``empty`` pixels within the particle, but for notches and cracks."""
    box = occupied_box(section.labels)
    outline, inner = outline_and_interior(section.labels[box])
    pieces, count = ndimage.label(outline & empty[box] & (section.labels[box] == 0))
    outside = ndimage.binary_dilation(~outline, border_value=1)
    areas, mouths, deep = (
        np.bincount(pieces[at], None, count + 1) for at in (outline, outside, inner)
    )
    is_pore = (deep > _DEEP_SHARE * areas) | (mouths == 0)
    is_pore[0] = deep[0] = 0
    is_crack = (is_pore | (deep > 0)) & _are_cracks(
        pieces, count, np.sqrt(4 / np.pi * outline.sum())
    )
    cracks = {CRACKS_KEY: round(float(is_crack[pieces].sum() / outline.sum()), 4)}
    pores = np.zeros(section.labels.shape, bool)
    pores[box] = (is_pore[pieces] | (inner & (pieces > 0))) & ~is_crack[pieces]
    return replace(section, pores=pores, provenance=section.provenance | cracks)


def with_gaps_as_pores(section: Section) -> Section:
    """Take a label image's gaps as pores. A section that knows its pores keeps them."""
    if section.pores is not None or not section.labels.any():
        return section
    return with_pores(section, section.labels == 0)


def outline_and_interior(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give all that a particle's outline holds, and the part that is too deep for a notch."""
    side, solid = grain_side(labels), labels > 0
    outline = enclosed(solid, side)
    depths, empty = depth_in(outline).astype(int), outline & ~solid
    is_enclosed = holes_of(solid) > 0
    areas, notches, holes = (
        np.bincount(depths[part], None, depths.max() + 1)
        for part in (outline, empty & ~is_enclosed, is_enclosed)
    )
    # A thin wall has no grain that deep, and half of it must still count.
    deepest = int(np.median(depths[solid])) - 1
    depth = min(int(_NOTCH_DEPTH * side), deepest)
    # Between long grains that jut out, notches are deeper. They end where pores outnumber them.
    while depth < deepest:
        below = slice(depth + 1, depth + 2 + int(2 * side))
        if notches[depth + 1] * areas[below].sum() <= holes[below].sum() * areas[depth + 1]:
            break
        depth += 1
    return outline, depths > depth


def porosity_of(section: Section) -> float | None:
    """Give the share of a section's area that is pore, or None where its pores are not known."""
    if section.pores is None or not section.labels.any():
        return None
    if not section.pores.any():
        return 0.0
    box = occupied_box(section.labels)
    outline = outline_and_interior(section.labels[box])[0]
    return float(section.pores[box][outline].mean())


def pore_runs(pores: np.ndarray) -> str:
    """Spell the flat indices at which a run of pore pixels starts or ends, as one line of JSON."""
    return " ".join(map(str, np.flatnonzero(np.diff(pores.ravel(), prepend=False, append=False))))


def pores_from_runs(runs: str, shape: tuple[int, ...]) -> np.ndarray:
    """Undo `pore_runs`. Damaged runs raise ``ValueError``."""
    edges, size = np.array(runs.split(), np.int64), int(np.prod(shape))
    if len(edges) % 2 or (np.diff(edges, prepend=-1, append=size + 1) < 1).any():
        raise ValueError("not the runs of a section's pores")
    lengths = np.diff(edges, prepend=0, append=size)
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape)


def _are_cracks(pieces: np.ndarray, count: int, diameter: float) -> np.ndarray:
    """Judge each piece, in the row of its number."""
    padded = np.pad(pieces, 1)
    edges = sum(
        np.bincount(padded[padded != np.roll(padded, step, axis)], None, count + 1)
        for step in (1, -1)
        for axis in (0, 1)
    )
    # A strip's width is twice its area over its rim, and pixel edges overstate a rim by 4/π.
    widths = 8 / np.pi * np.bincount(pieces.ravel(), None, count + 1) / np.maximum(edges, 1)
    boxes = ndimage.find_objects(pieces)
    lengths = np.array([0, *(np.hypot(y.stop - y.start, x.stop - x.start) for y, x in boxes)])
    return lengths > np.maximum(_CRACK_SLENDERNESS * widths, _CRACK_LENGTH * diameter)
