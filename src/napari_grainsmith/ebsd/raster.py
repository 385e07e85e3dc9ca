"""A map as images on square pixels, the same pixels that its grains are drawn on."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.data.orientation_map import UNINDEXED, OrientationMap
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.ebsd.lattice import lattice_of


@dataclass(frozen=True, eq=False)
class MapImages:
    """Pictures of one map.

    Attributes
    ----------
    pixel_size, origin
        In µm. The origin (y, x) is the centre of pixel (0, 0).
    ipf
        (y, x, 3) uint8 inverse-pole-figure colours for the map's normal. Black where unindexed,
        and grey for a phase whose symmetry is not known.
    quality, confidence
        (y, x) float32, NaN where there is no point. None where the file has none.
    phase
        (y, x) each phase's place in the map's list, counted from 1. 0 where unindexed.
    """

    pixel_size: float
    origin: tuple[float, float]
    ipf: np.ndarray
    quality: np.ndarray | None
    confidence: np.ndarray | None
    phase: np.ndarray


def map_images(scan: OrientationMap) -> MapImages:
    """Draw a map. Each pixel shows its nearest point."""
    lattice = lattice_of(scan)

    def drawn(values: np.ndarray, missing: float) -> np.ndarray:
        return lattice.image(lattice.at_sites(values, missing), missing)

    colours = np.zeros((len(scan.x), 3), np.uint8)
    for index, phase in enumerate(scan.phases):
        chosen = scan.phase == index
        if phase.laue is None:
            colours[chosen] = 128
        else:
            colours[chosen] = np.rint(255 * ipf_colours(scan.orientations[chosen], phase.laue))
    quality, confidence = (
        None if values is None else drawn(values.astype(np.float32), np.nan)
        for values in (scan.quality, scan.confidence)
    )
    phases = drawn((scan.phase - UNINDEXED).astype(np.uint16), 0)
    return MapImages(
        lattice.pixel_size, lattice.origin, drawn(colours, 0), quality, confidence, phases
    )
