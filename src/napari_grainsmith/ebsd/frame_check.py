"""Noticing from a map's speckle that its crystal frame is the other one.

An indexer gives each point any of its equivalent orientations, so neighbours in a grain differ by
the crystal's symmetries. In -3m, half of those are 180° about an a-axis. Read in the wrong frame,
they are about a*, which is no symmetry. Pseudo-symmetry makes such pairs too, but never more than
pairs that differ by an odd multiple of 60° about c, nor more than pairs that are equal.
"""

import numpy as np

from napari_grainsmith.data.orientation_map import NMC_LAUE
from napari_grainsmith.ebsd.clusters import PhasedOrientations
from napari_grainsmith.ebsd.symmetry import (
    BLOCK,
    disorientation,
    nearest_rotations,
    symmetry_operators,
)

# Judgements: this many times the next commonest kind, and this many standard deviations above it.
_LEAST_RATIO = 1.2
_LEAST_DEVIATIONS = 4


def is_in_other_frame(links: np.ndarray, phased: PhasedOrientations, tolerance: float) -> bool:
    """Tell whether neighbours differ mostly by 180° about a*. Give the uncorrected orientations."""
    trigonal = [index for index, laue in enumerate(phased.laues) if laue == NMC_LAUE]
    links = links[:, np.isin(phased.phase, trigonal)[links].all(axis=0)]
    first, second = phased.orientations[links[:, :: 1 + links.shape[1] // BLOCK]]
    alike = disorientation(first, second, "6/mmm") < tolerance
    rotations = symmetry_operators("6/mmm")
    counts = np.bincount(nearest_rotations(first[alike], second[alike], rotations), None, 12)
    is_symmetry = np.abs(rotations @ symmetry_operators(NMC_LAUE).T).max(axis=1) > 0.99
    is_about_c = np.abs(rotations[:, 1:3]).max(axis=1) < 0.01
    about_a_star = counts[~is_symmetry & ~is_about_c].sum()
    about_a, about_c = counts[is_symmetry & ~is_about_c], counts[~is_symmetry & is_about_c]
    rival = max(counts[0], about_a.sum(), about_c.sum())
    margin = _LEAST_DEVIATIONS * np.sqrt(about_a_star + rival)
    return bool(about_a_star > max(_LEAST_RATIO * rival, rival + margin))
