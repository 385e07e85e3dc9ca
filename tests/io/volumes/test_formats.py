import pickle

import dask.array as da
import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes import planes
from napari_grainsmith.io.volumes.read import read_volume
from tests.io.volumes import writers
from tests.io.volumes.writers import SPACING, VOXELS


def assert_is_the_volume(volume, spacing=SPACING):
    np.testing.assert_array_equal(volume.data, VOXELS, strict=True)
    assert volume.spacing == (spacing and pytest.approx(spacing))


@pytest.mark.parametrize("name", writers.WRITERS)
def test_voxels_axes_and_scale_survive_any_name(tmp_path, name, warnings_given):
    folder = tmp_path / "Größe 试样"
    folder.mkdir()
    writers.WRITERS[name](folder / name)
    assert_is_the_volume(read_volume((folder / name).rename(folder / f"µ {name.upper()}")))
    assert not warnings_given


@pytest.mark.parametrize("name", writers.LAZY)
def test_large_volumes_open_lazily(tmp_path, name, monkeypatch):
    monkeypatch.setattr(planes, "LAZY_FROM_BYTES", 100)
    monkeypatch.setattr(planes, "_SLAB_BYTES", 400)
    writers.WRITERS[name](tmp_path / name)
    data = read_volume(tmp_path / name).data
    assert isinstance(data, da.Array)
    np.testing.assert_array_equal(data[4:9, 2], VOXELS[4:9, 2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(data)), VOXELS)


def test_a_given_size_overrides_the_file_with_a_warning(tmp_path, warnings_given):
    writers.imagej(tmp_path / "a.tif")
    assert read_volume(tmp_path / "a.tif", voxel_size=2).spacing == (2, 2, 2)
    assert "0.8 × 0.5 × 0.25" in warnings_given[0]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tif", lambda path: tifffile.imwrite(path, VOXELS, resolution=(72, 72))),
        ("b.tif", lambda path: writers.imagej(path, unit="inch")),
        ("c.tif", lambda path: writers.imagej(path, unit="pixel")),
        ("d.tif", lambda path: writers.imagej(path, unit="m")),
        ("a.mha", lambda path: writers.metaimage(path, unit=None)),
        ("a.am", lambda path: writers.amira(path, unit=None)),
        ("a.mrc", lambda path: mrcfile.write(path, VOXELS, voxel_size=1)),
        ("a.npy", lambda path: np.save(path, np.asfortranarray(VOXELS))),
    ],
)
def test_a_size_without_a_believable_unit_stays_unknown(tmp_path, name, write):
    write(tmp_path / name)
    volume = read_volume(tmp_path / name)
    assert_is_the_volume(volume, None)
    with pytest.raises(InputError, match="`voxel_size`"):
        volume.known_spacing()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_micro_sign_in_a_nrrd_header_is_not_lost(tmp_path, encoding, newline):
    header = (
        "NRRD0004\ntype: unsigned short int\ndimension: 3\nsizes: 9 6 11\nendian: big\n"
        'spacings: 0.25 0.5 0.8\nunits: "µm" "µm" "µm"\nencoding: raw\nbyte skip: -1\n\n'
    )
    text = header.replace("\n", newline).encode(encoding)
    (tmp_path / "a.nrrd").write_bytes(text + b"junk" + VOXELS.astype(">u2").tobytes())
    assert_is_the_volume(read_volume(tmp_path / "a.nrrd"))


@pytest.mark.parametrize("compressed", [False, True])
def test_metaimage_as_vtk_writes_it(tmp_path, compressed, warnings_given):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    image, writer = vtkImageData(), vtkMetaImageWriter()
    image.SetDimensions(VOXELS.shape[::-1])
    image.SetSpacing(SPACING[::-1])
    image.GetPointData().SetScalars(numpy_to_vtk(VOXELS.ravel()))
    writer.SetInputData(image)
    writer.SetFileName(str(tmp_path / "a.mhd"))
    writer.SetCompression(compressed)
    writer.Write()
    assert_is_the_volume(read_volume(tmp_path / "a.mhd"), None)
    assert "0.8 × 0.5 × 0.25" in warnings_given[0]


def test_a_data_file_is_sought_beside_its_header_only(tmp_path):
    header = tmp_path / "a.mhd"
    writers.metaimage(header)
    assert_is_the_volume(read_volume(tmp_path / "a.raw"))
    header.write_text(header.read_text().replace("a.raw", "D:\\scans\\A.RAW"))
    assert_is_the_volume(read_volume(header))
    (tmp_path / "a.raw").unlink()
    with pytest.raises(InputError, match=r"needs A\.RAW"):
        read_volume(header)


def test_amira_labels_with_long_runs(tmp_path):
    labels = np.repeat(np.array([0, 3, 200, 7, 0], np.uint8), [300, 1, 1, 2, 290]).reshape(11, 6, 9)
    writers.amira(tmp_path / "a.am", labels, codec="HxByteRLE")
    np.testing.assert_array_equal(read_volume(tmp_path / "a.am").data, labels)


def test_mrc_axes_are_put_in_order(tmp_path):
    with mrcfile.new(
        tmp_path / "a.mrc", VOXELS.transpose(1, 2, 0).astype(">u2", order="C")
    ) as file:
        file.header.maps, file.header.mapr, file.header.mapc = 2, 1, 3
        file.header.mz, file.header.my, file.header.mx = VOXELS.shape
        file.voxel_size = (2500, 5000, 8000)
    assert_is_the_volume(read_volume(tmp_path / "a.mrc"))


@pytest.mark.parametrize(("flags", "expected"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, expected):
    path = tmp_path / "a.rec"
    writers.mrc(path, np.full((3, 4, 5), -56, np.int8))
    raw = path.read_bytes()
    path.write_bytes(raw[:152] + b"IMOD" + bytes([flags, 0, 0, 0]) + raw[160:])
    assert (read_volume(path).data == expected).all()


def test_hdf5_with_several_arrays_asks_which(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["mask"] = VOXELS > 5
        file["scan"] = VOXELS.T[None, ..., None]
        file["scan"].attrs.update(voxel_size=128, units="nm")
        for dimension, label in zip(file["scan"].dims, "txyzc", strict=True):
            dimension.label = label
    for wrong in (None, "other"):
        with pytest.raises(InputError, match=r"`dataset` from: /mask \(11 × 6 × 9\), /scan"):
            read_volume(path, dataset=wrong)
    assert_is_the_volume(read_volume(path, dataset="scan", lazy=True), (0.128,) * 3)


def test_hdf5_projections_are_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = VOXELS, VOXELS[:2]
    assert read_volume(tmp_path / "a.h5").is_projections


@pytest.mark.parametrize(
    ("shape", "dtype", "scattered"),
    [
        ((103, 4, 5), "uint8", False),
        ((12, 50, 47), "uint16", True),
        ((3, 40, 41), "float32", False),
        ((3, 4, 5), "int16", False),
    ],
)
def test_zeiss_reconstruction(tmp_path, shape, dtype, scattered):
    voxels = np.random.default_rng(0).integers(-250, 250, shape).astype(dtype)
    writers.zeiss(tmp_path / "a.TXM", voxels, scattered)
    volume = read_volume(tmp_path / "a.TXM", lazy=True)
    np.testing.assert_array_equal(volume.data, voxels, strict=True)
    assert (volume.spacing, volume.is_projections) == ((0.128,) * 3, False)


def test_slices_pass_over_other_files(tmp_path, warnings_given):
    writers.slices(tmp_path / "scan")
    (tmp_path / "scan" / "._slice_1.tif").write_bytes(b"from a Mac")
    (tmp_path / "scan" / "log.txt").write_text("notes")
    Image.new("L", (3, 3)).save(tmp_path / "scan" / "preview.png")
    assert_is_the_volume(read_volume(tmp_path / "scan"))
    assert "preview.png" in warnings_given[0]


def test_two_series_in_a_folder_are_not_mixed(tmp_path):
    for number, plane in enumerate(VOXELS):
        Image.fromarray(plane).save(tmp_path / f"scan1_{5 * number}.png")
        Image.fromarray(plane // 2).save(tmp_path / f"scan2_{5 * number}.png")
    with pytest.raises(InputError, match="`dataset`"):
        read_volume(tmp_path)
    assert_is_the_volume(read_volume(tmp_path, dataset="scan1"), None)


def test_a_missing_or_odd_slice_is_named(tmp_path):
    writers.slices(tmp_path / "scan")
    tifffile.imwrite(tmp_path / "scan" / "slice_4.tif", VOXELS[4, :5])
    with pytest.raises(InputError, match=r"slice_4\.tif is 5 × 9"):
        read_volume(tmp_path / "scan")
    (tmp_path / "scan" / "slice_4.tif").unlink()
    with pytest.raises(InputError, match=r"between slice_3\.tif and slice_5\.tif"):
        read_volume(tmp_path / "scan")


def test_raw_needs_a_shape_and_type_that_fit(tmp_path, warnings_given):
    path = tmp_path / "a.raw"
    VOXELS.astype(">u2").tofile(path)
    for options, advice in (
        ({}, "`raw_shape`"),
        ({"raw_shape": VOXELS.shape}, "2 bytes for each"),
        ({"raw_shape": (10, 6, 9), "raw_dtype": "uint16"}, "1,188 bytes.*1,080"),
        ({"raw_shape": VOXELS.shape, "raw_dtype": "16-bit"}, "`raw_dtype`"),
        ({"raw_shape": VOXELS.shape, "raw_dtype": "O"}, "not grey levels"),
    ):
        with pytest.raises(InputError, match=advice):
            read_volume(path, **options)
    assert_is_the_volume(read_volume(path, raw_shape=VOXELS.shape, raw_dtype=">u2"), None)
    assert not warnings_given


def test_raw_with_swapped_axes_or_bytes_warns(tmp_path, warnings_given):
    z, y, x = np.indices((20, 30, 47))
    smooth = 20_000 + 9_000 * np.sin(x / 3) * np.cos(y / 4 + z / 5)
    smooth.astype("<u2").tofile(path := tmp_path / "a.vol")
    read_volume(path, raw_shape=(20, 30, 47), raw_dtype="uint16")
    assert not warnings_given
    read_volume(path, raw_shape=(47, 30, 20), raw_dtype="uint16")
    assert "20 × 30 × 47" in warnings_given.pop()
    read_volume(path, raw_shape=(20, 30, 47), raw_dtype=">u2")
    assert "<u2" in warnings_given.pop()


@pytest.mark.parametrize(
    ("name", "shape", "size", "is_projections"),
    [
        ("nmc_electrode_phases.tif", (251, 301, 301), None, False),
        ("zeiss_single.xrm", (512, 512), 0.077895, False),
        ("zeiss_projections.txrm", (7, 256, 256), 0.155789, True),
        ("two_phase_1bit.tif", (100, 100, 100), None, False),
        ("two_phase.hdf5", (100, 100, 100), None, False),
    ],
)
def test_real_files(shared_data, name, shape, size, is_projections):
    volume = read_volume(shared_data / "ct" / name)
    assert (volume.data.shape, volume.is_projections) == (shape, is_projections)
    assert volume.spacing == (size and pytest.approx((size,) * len(shape), abs=1e-6))


@pytest.mark.parametrize(
    ("name", "shape", "spacing", "notice"),
    [
        ("two_images.ome.tif", (12, 20, 28), (0.1, 0.1, 0.1), None),
        ("xyz.h5", (12, 20, 28), (0.3, 0.1, 0.1), "in doubt"),
        ("ij_depth1.tif", (12, 20, 28), (0.25, 0.25, 0.25), "1 × 0.25 × 0.25"),
        ("nxtomo.nxs", (12, 20, 28), None, None),
        ("skyscan", (12, 20, 28), (0.65, 0.65, 0.65), None),
        ("dcm", (12, 20, 28), (0.1, 0.1, 0.1), "order of their names"),
        ("nikon.vgi", (12, 20, 28), (2, 2, 2), None),
        ("names.zarr", (12, 20, 28), (0.3, 0.1, 0.1), None),
        ("i16.txm", (4, 48, 50), (0.4, 0.4, 0.4), None),
        ("sem_section.tif", (512, 512), (0.25, 0.25), "data bar"),
        ("sem_section_truth.tif", (512, 512), (0.25, 0.25), None),
    ],
)
def test_shared_cases(shared_data, warnings_given, name, shape, spacing, notice):
    if not (path := shared_data / "cases" / "ct" / name).exists():
        pytest.skip(f"the test data lack {name}")
    volume = read_volume(path)
    assert (volume.data.shape, volume.spacing) == (shape, spacing)
    assert volume.is_projections == (name == "nxtomo.nxs")
    assert notice in warnings_given[0] if notice else not warnings_given


def test_real_files_agree_with_other_readers(shared_data):
    import olefile

    folder = shared_data / "ct"
    raw = read_volume(folder / "two_phase_uint8.raw", raw_shape=(100, 100, 100))
    np.testing.assert_array_equal(raw.data, read_volume(folder / "two_phase.hdf5").data)
    with olefile.OleFileIO(folder / "zeiss_projections.txrm") as ole:
        images = b"".join(ole.openstream(f"ImageData1/Image{n}").read() for n in range(1, 8))
    assert read_volume(folder / "zeiss_projections.txrm").data.tobytes() == images
