"""Checks of what a particle's file holds, which keep drawing it bounded."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.checks import require_between, require_choice
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.grains.pores import Pores
from napari_grainsmith.grains.settings import LARGEST_VOID
from napari_grainsmith.io.atomic import json_text
from napari_grainsmith.io.limits import LENGTHS, require_form, require_shape, require_within
from napari_grainsmith.particles.settings import LENGTH_LIMITS, SURFACES

if TYPE_CHECKING:
    from napari_grainsmith.particles.particle import Particle

_LARGEST_METRIC = 1e12  # a judgement: a grain a million times thinner than its neighbours
# Of the pores' boxes, which bounds the time to draw them. A judgement: 10 times a model's most.
_MOST_OVERLAP = 10_000
# The entries of the provenance that are read again.
_PROVENANCE = {"settings?": dict, "texture?": dict, "warnings?": [str]}


def check_contents(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    json_text(header)  # raises where a number is not finite
    require_form("header", header, _PROVENANCE)
    require_choice("surface", str(header["surface"]), SURFACES)
    require_choice("Laue class", str(header["laue"]), LAUE_CLASSES)
    require_between("voxel size in µm", header["voxel_size_um"], *LENGTH_LIMITS)
    require_between("reach in µm", header["reach_um"], *LENGTHS)
    seeds, grains, far = len(arrays["seeds"]), len(arrays["orientations"]), LENGTHS[1]
    require_between("number of grains", grains, 1, seeds)
    for name, shape, largest in (
        ("seeds", (seeds, 3), far),
        ("metrics", (seeds, 3, 3), _LARGEST_METRIC),
        ("weights", (seeds,), far),
        ("orientations", (grains, 4), far),
        ("shell", (arrays["shell"].size,), far),  # `Shell` limits the order
    ):
        require_shape(name, arrays[name], shape)
        require_within(name, arrays[name], -largest, largest)


def checked_pores(spheroids: np.ndarray, void_share: float) -> Pores:
    require_shape("pores", spheroids, (len(spheroids), 5))
    require_within("pores' centres in µm", spheroids[:, :3], -LENGTHS[1], LENGTHS[1])
    require_within("pores' sizes in µm", spheroids[:, 3:], LENGTHS[0] / 100, LENGTHS[1])
    require_between("void's share of the radius", float(void_share), 0, LARGEST_VOID)
    return Pores(spheroids.astype(float), float(void_share))


def check_geometry(particle: Particle) -> None:
    width = 2 * particle.reach
    if particle.pores is not None:
        boxes = np.minimum(2 * particle.pores.spheroids[:, 3:].max(axis=1) / width, 1) ** 3
        require_between("pores' volume over the particle's", boxes.sum(), 0, _MOST_OVERLAP)
    require_shape("extent", particle.extent, (3,))
    require_within("extent in µm", particle.extent, LENGTHS[0], width)
    require_between("shell's diameter in µm", particle.shell.diameter, LENGTHS[0], width)
    if not np.allclose(np.linalg.norm(particle.orientations[1:], axis=1), 1):
        raise InputError("The orientations must be quaternions of length 1.")
    np.linalg.cholesky(particle.diagram.metrics)  # raises unless they are positive definite
