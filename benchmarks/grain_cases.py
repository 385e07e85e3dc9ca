"""The sections that the grain benchmark trains on, each set with its 3D truth."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import tifffile

from benchmarks.grain_truth import SECTION_PIXEL, VOXEL_SIZE, measure_grains, zone_figures
from benchmarks.measure import SHARED_DATA
from napari_grainsmith.grains import markers
from napari_grainsmith.grains.diagram import Diagram, Grid
from napari_grainsmith.grains.voxeliser import voxelise
from napari_grainsmith.samples.grain_growth import grow_particle, grow_section
from napari_grainsmith.sections.loading import section_from_labels
from napari_grainsmith.sections.section import Section

PHANTOMS = SHARED_DATA / "phantoms"
_DIAMETER, _GRAIN_SIZE, _STRETCH = 11.0, 0.6, 2.5


@dataclass(frozen=True)
class Case:
    """Sections to train on, the grains' truth in 3D, and true sections that training never sees."""

    sections: list[Section]
    truth: dict[str, dict[str, float]]
    unseen: list[np.ndarray]


def phantom(name: str, zoom: float = 1, count: int = 8, off_centre: bool = False) -> Case:
    """Read a phantom, with its sections resampled to ``zoom`` times their resolution."""
    files = sorted((PHANTOMS / name).glob("*.tif"))[:count]
    if off_centre:
        files += sorted((PHANTOMS / name / "off_centre").glob("*.tif"))
    sections = [_resampled(tifffile.imread(file), zoom, file.name) for file in files]
    truth = json.loads((PHANTOMS / "truth.json").read_text(encoding="utf-8"))[name]
    unseen = [tifffile.imread(file) for file in sorted((PHANTOMS / name / "unseen").glob("*.tif"))]
    return Case(sections, truth, unseen)


def grown(
    zooms: tuple[float, ...] = (1,) * 8,
    diameter: float = _DIAMETER,
    size_gradient: float = 1.0,
    oval: bool = False,
) -> Case:
    """Cut the project's own synthetic particles, one for each entry of ``zooms``."""
    sections = []
    for seed, zoom in enumerate(zooms):
        labels = grow_section(
            diameter, SECTION_PIXEL, _GRAIN_SIZE, _STRETCH, 0, size_gradient, seed
        ).labels
        if oval:
            y, x = (np.indices(labels.shape) - len(labels) // 2) * SECTION_PIXEL * 2 / diameter
            labels = np.pad(labels * (np.hypot(y / 0.7, x) < 1), ((5, 90), (70, 0)))
        sections.append(_resampled(labels, zoom, f"section {seed}"))
    return replace(_grown_truth(size_gradient), sections=sections)


def diagram_made(kind: str, particles: int = 6) -> Case:
    """Cut diagrams whose grain sizes are ``wide`` or ``even``, unlike a Poisson process's."""
    rng = np.random.default_rng(1)
    return _from_particles(lambda: _diagram_particle(kind, rng), particles)


@cache
def _grown_truth(size_gradient: float) -> Case:
    rng = np.random.default_rng(1000)
    return _from_particles(
        lambda: grow_particle(
            _DIAMETER, SECTION_PIXEL, _GRAIN_SIZE, _STRETCH, 0, size_gradient, rng
        ),
        3,
    )


def _from_particles(make: Callable[[], np.ndarray], count: int) -> Case:
    """The first eight central cuts are to train on, and the last nine to compare with."""
    tables, cuts = [], []
    stride = round(VOXEL_SIZE / SECTION_PIXEL)
    for _ in range(count):
        labels = make()
        tables.append(measure_grains(labels[::stride, ::stride, ::stride], VOXEL_SIZE, 4))
        cuts += [labels.take(len(labels) // 2, axis) for axis in range(3)]
    sections = [_resampled(cut, 1, f"section {index}") for index, cut in enumerate(cuts[:8])]
    return Case(sections, zone_figures(pd.concat(tables)), cuts[-9:])


def _diagram_particle(kind: str, rng: np.random.Generator) -> np.ndarray:
    spacing, reach = 0.48, 7.0
    if kind == "wide":
        points = rng.uniform(-reach, reach, (rng.poisson(1.5 * (2 * reach / spacing) ** 3), 3))
        weights = rng.exponential(0.22 * spacing, len(points))
    else:
        line = np.arange(-reach, reach, spacing)
        points = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
        points += rng.normal(0, 0.22 * spacing, points.shape)
        points = points @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
        weights = np.zeros(len(points))
    stretch = np.full(len(points), 2.0 if kind == "wide" else 1.0)
    frames = markers.radial_frames(points, np.zeros(len(points)))
    metrics = markers.metrics(frames, np.exp(markers.shape_scales(stretch)))
    half = round(_DIAMETER / 2 / SECTION_PIXEL)
    grid = Grid.box((2 * half + 1,) * 3, np.full(3, -half * SECTION_PIXEL), SECTION_PIXEL)
    z, y, x = np.ogrid[-half : half + 1, -half : half + 1, -half : half + 1]
    return voxelise(Diagram(points, metrics, weights), grid) * (z**2 + y**2 + x**2 <= half**2)


def _resampled(labels: np.ndarray, zoom: float, name: str) -> Section:
    """Take the nearest pixel. Neither the centre nor the height is passed on."""
    rows, columns = ((np.arange(int(size * zoom)) / zoom).astype(int) for size in labels.shape)
    return section_from_labels(labels[np.ix_(rows, columns)], SECTION_PIXEL / zoom, name=name)
