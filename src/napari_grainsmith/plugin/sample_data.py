"""napari's sample data. All of it is synthetic, and made on the spot."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.plugin.dialogs import wait_for
from napari_grainsmith.plugin.layers import LayerData, map_layers, particle_layer, scan_layer

# Judgements: more maps or finer voxels show more, and make a sample slower to open.
_MAPS = 3
_PARTICLE = GenerateSettings(diameter=8.0, voxel_size=0.05, surface="clipped", texture="tangential")


def scan() -> list[LayerData]:
    """Give a greyscale CT scan of a cathode."""

    def make(progress: Progress) -> list[LayerData]:
        from napari_grainsmith.samples.specimen import synthetic_scan

        return [scan_layer(synthetic_scan())]

    return _made("a synthetic CT scan", make)


def maps() -> list[LayerData]:
    """Give EBSD maps of three particles in a polished electrode."""

    def make(progress: Progress) -> list[LayerData]:
        from napari_grainsmith.samples.specimen import synthetic_map

        layers = []
        for seed in range(_MAPS):
            progress("Growing grains", seed / _MAPS)
            layers += map_layers(_as_from_a_file(synthetic_map(seed)))
        return layers

    return _made("synthetic EBSD maps", make)


def particle() -> list[LayerData]:
    """Give a particle of the built-in models."""

    def make(progress: Progress) -> list[LayerData]:
        from napari_grainsmith.particles.generate import generate_particle

        drawn = generate_particle(_PARTICLE, progress=progress)
        return [particle_layer(drawn, drawn.render(progress=progress), "synthetic particle")]

    return _made("a synthetic particle", make)


def _as_from_a_file(scan: OrientationMap) -> OrientationMap:
    """Round a map as its .ang in a project is rounded, so that both give the same grains."""
    from napari_grainsmith.io.ebsd.ang import write_ang
    from napari_grainsmith.io.ebsd.read import read_maps

    with TemporaryDirectory() as folder:
        write_ang(file := Path(folder, "sample.ang"), scan)
        return replace(read_maps(file)[0], name=scan.name, path=None)


def _made(what: str, make: Callable[[Progress], list[LayerData]]) -> list[LayerData]:
    try:
        return wait_for(f"Making {what}", make)
    except Cancelled:
        # napari takes no empty answer from a sample.
        raise InputError(f"Making {what} was cancelled.") from None
