"""A scale must belong to the image that is read, and to its axes."""

import json

import h5py
import numpy as np
import pytest
import tifffile

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.ome_zarr import write_ome_zarr
from napari_grainsmith.io.volumes.read import read_volume
from tests.io.volumes.writers import SPACING, VOXELS


def ome_images(path, *images):
    with tifffile.TiffWriter(path, ome=True) as writer:
        for pixels, size in images:
            stated = {f"PhysicalSize{axis}": size for axis in "ZYX"}
            writer.write(pixels, metadata=stated | {"axes": "ZYX"[-pixels.ndim :]})


def test_an_ome_image_has_its_own_scale(tmp_path):
    ome_images(tmp_path / "a.tif", (VOXELS[:5, :3, :5], 0.8), (VOXELS, 0.1), (VOXELS[0, :2], 3))
    assert read_volume(tmp_path / "a.tif").spacing == (0.1, 0.1, 0.1)
    assert read_volume(tmp_path / "a.tif", dataset="Image2").spacing == (3, 3)


@pytest.mark.parametrize("second", [VOXELS[1], VOXELS[:2, :2, :5]], ids=["alike", "a small stack"])
def test_ome_images_that_need_choosing(tmp_path, second):
    ome_images(tmp_path / "a.tif", (VOXELS[0], 0.8), (second, 0.1))
    with pytest.raises(InputError, match="`dataset`"):
        read_volume(tmp_path / "a.tif")
    assert read_volume(tmp_path / "a.tif", dataset="Image1").spacing == (0.1,) * second.ndim


def test_a_thumbnails_resolution_is_not_the_images(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for pixels, count in ((VOXELS[0, :2], 1000), (VOXELS[0], 4000)):
            writer.write(pixels, resolution=(count, count), resolutionunit="CENTIMETER")
    assert read_volume(tmp_path / "a.tif").spacing == (2.5, 2.5)


@pytest.mark.parametrize(
    ("resolution", "spacing", "notice"),
    [
        ((4, 4), (0.25, 0.25, 0.25), "cubes of 0.25 µm. ImageJ also"),
        ((4, 2), None, "may be 1 × 0.5 × 0.25 µm"),
        ((1, 1), (1, 1, 1), None),
    ],
)
def test_imagej_leaves_out_a_spacing_of_1(tmp_path, warnings_given, resolution, spacing, notice):
    stated = {"unit": "um", "axes": "ZYX"}
    tifffile.imwrite(
        tmp_path / "a.tif", VOXELS, imagej=True, resolution=resolution, metadata=stated
    )
    assert read_volume(tmp_path / "a.tif").spacing == spacing
    assert notice in warnings_given[0] if notice else not warnings_given


@pytest.mark.parametrize("axes", ["zyx", "xyz", "yxz", "tzxyc"])
def test_hdf5_sizes_follow_their_axes(tmp_path, warnings_given, axes):
    order = ["zyxtc".index(axis) for axis in axes]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan"] = VOXELS.reshape((*VOXELS.shape, 1, 1)[: len(axes)]).transpose(order)
        file["scan"].attrs["voxel_size_um"] = np.take([*SPACING, 1, 1], order)
        for dimension, label in zip(file["scan"].dims, axes, strict=True):
            dimension.label = label
    volume = read_volume(tmp_path / "a.h5")
    np.testing.assert_array_equal(volume.data, VOXELS)
    assert volume.spacing == SPACING
    assert ["in doubt" in text for text in warnings_given] == [True] * (axes != "zyx")


@pytest.mark.parametrize(
    ("name", "others", "expected"),
    [
        ("data/data", {"definition": "NXtomo"}, True),
        ("data/data", {"instrument/detector/image_key": np.zeros(11)}, True),
        ("instrument/camera/data", {"sample/rotation_angle": np.zeros(11)}, True),
        ("data/data", {"definition": "NXtomoproc", "sample/rotation_angle": np.zeros(900)}, False),
        ("reconstruction/data", {"definition": "NXtomo"}, False),
    ],
)
def test_nxtomo_holds_projections(tmp_path, name, others, expected):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file.create_group("entry0000").update({name: VOXELS} | others)
    assert read_volume(tmp_path / "a.nxs").is_projections == expected


def test_zarr_axes_go_by_their_type(tmp_path):
    write_ome_zarr(path := tmp_path / "a.zarr", VOXELS, SPACING)
    attributes = json.loads((path / ".zattrs").read_text())
    (multiscale,) = attributes["multiscales"]

    def read(**options):
        (path / ".zattrs").write_text(json.dumps(attributes))
        return read_volume(path, **options)

    for axis, name in zip(multiscale["axes"], ("depth", "row", "column"), strict=True):
        axis["name"] = name
    np.testing.assert_array_equal(read().data, VOXELS)
    assert read().spacing == SPACING
    multiscale["axes"][0] = {"name": "z", "type": "channel"}
    np.testing.assert_array_equal(read(dataset="3").data, VOXELS[3])
    del multiscale["datasets"][0]["coordinateTransformations"]
    assert read(dataset="3").spacing is None
