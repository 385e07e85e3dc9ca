"""SkyScan, Nikon and DICOM, whose volumes are spread over several files."""

import numpy as np
import pytest
import tifffile
from pydicom import uid

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.companions import companions
from napari_grainsmith.io.volumes.read import read_volume
from tests.io.volumes import writers
from tests.io.volumes.writers import SPACING, VOXELS


def projections(folder, name="nmc811{:08}.tif"):
    for number in range(13):
        tifffile.imwrite(folder / name.format(number), VOXELS[0])


@pytest.mark.parametrize(("suffix", "step"), [(".bmp", 1), (".png", 2), (".tif", 1), (".jpg", 1)])
def test_skyscan_slices_win_over_projections(tmp_path, warnings_given, suffix, step):
    voxels = writers.skyscan(tmp_path, suffix, step)
    projections(tmp_path)
    # NRecon adds its section to the scanner's log too.
    (tmp_path / "nmc811.log").write_bytes((tmp_path / "nmc811_rec.log").read_bytes())
    for path in (tmp_path, tmp_path / "nmc811_rec.log", tmp_path / "nmc811.log"):
        volume = read_volume(path)
        np.testing.assert_allclose(volume.data, voxels.astype(int), atol=50 * (suffix == ".jpg"))
        assert (volume.spacing, volume.is_projections) == ((0.65 * step, 0.65, 0.65), False)
    assert not warnings_given
    assert read_volume(tmp_path, dataset="nmc8110").is_projections


def test_skyscan_projections_give_way_to_slices_in_an_inner_folder(tmp_path):
    projections(tmp_path)
    (tmp_path / "nmc811.log").write_text("[Acquisition]\nImage Pixel Size (um)=0.325\n")
    assert read_volume(tmp_path).is_projections
    voxels = writers.skyscan(tmp_path / "Rec")
    np.testing.assert_array_equal(read_volume(tmp_path).data, voxels)
    writers.skyscan(tmp_path / "Second", step=2)
    with pytest.raises(InputError, match="`dataset`"):
        read_volume(tmp_path)
    assert read_volume(tmp_path, dataset="Second").spacing[0] == 1.3


@pytest.mark.parametrize(
    ("changed", "spacing", "notice"),
    [
        ({"Result Image Width (pixels)": 18}, None, "about 1.3 µm if it was only resized"),
        ({"Sections Count": 12}, (0.65, 0.65, 0.65), "counts 12 slices"),
        ({"Section to Section Step": 2}, (1.3, 0.65, 0.65), "step of 2"),
    ],
)
def test_a_skyscan_log_that_disagrees(tmp_path, warnings_given, changed, spacing, notice):
    writers.skyscan(tmp_path, log="renamed.log", **changed)
    assert read_volume(tmp_path).spacing == spacing
    assert notice in warnings_given[0]


def test_a_missing_skyscan_slice(tmp_path):
    writers.skyscan(tmp_path)
    (tmp_path / "nmc811_rec00000099.bmp").unlink()
    with pytest.raises(InputError, match=r"between nmc811_rec00000098\.bmp and"):
        read_volume(tmp_path)


def test_nikon_projections_are_named(tmp_path):
    projections(tmp_path, "cell_{:04}.tif")
    for count, expected in ((12, True), (3142, False)):
        (tmp_path / "cell.xtekct").write_text(f"[XTekCT]\nProjections={count}\n")
        assert read_volume(tmp_path).is_projections == expected


def test_a_copied_nikon_pair_reads_its_own_voxels(tmp_path):
    writers.vgi(tmp_path / "a.vgi", VOXELS.astype("<f4"), "float")
    (tmp_path / "b.vgi").write_bytes((tmp_path / "a.vgi").read_bytes())
    (-VOXELS.astype("<f4")).tofile(tmp_path / "b.vol")
    for name in ("b.vgi", "b.vol"):
        volume = read_volume(tmp_path / name)
        np.testing.assert_array_equal(-volume.data, VOXELS)
        assert volume.spacing == SPACING
    VOXELS.tofile(tmp_path / "b.vol")
    with pytest.raises(InputError, match=r"b\.vol is cut off"):
        read_volume(tmp_path / "b.vgi")


def test_dicom_values_are_rescaled(tmp_path):
    writers.dicom_series(tmp_path, RescaleSlope=0.5, RescaleIntercept=-1024)
    np.testing.assert_array_equal(read_volume(tmp_path).data, VOXELS / 2 - 1024)
    assert read_volume(tmp_path / "IM0").spacing == SPACING[1:]


@pytest.mark.parametrize("syntax", [uid.RLELossless, uid.DeflatedExplicitVRLittleEndian])
def test_packed_dicom(tmp_path, syntax):
    writers.enhanced_dicom(tmp_path / "a.dcm", syntax=syntax)
    np.testing.assert_array_equal(read_volume(tmp_path / "a.dcm").data, VOXELS)


@pytest.mark.parametrize("position", [{}, {"ImagePositionPatient": None}])
def test_a_missing_or_doubled_dicom_slice(tmp_path, position):
    writers.dicom_series(tmp_path, **position)
    (tmp_path / "copy").write_bytes((tmp_path / "IM3").read_bytes())
    with pytest.raises(InputError, match="doubled"):
        read_volume(tmp_path)
    for name in ("copy", "IM3"):
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match=r"missing.* between IM[06] and IM[06]"):
        read_volume(tmp_path)


def test_dicom_without_positions_goes_by_its_numbers(tmp_path, warnings_given):
    writers.dicom_series(tmp_path, ImagePositionPatient=[0, 0, 0])
    volume = read_volume(tmp_path)
    np.testing.assert_array_equal(volume.data, VOXELS[::-1])
    assert volume.spacing == (2, 0.5, 0.25)
    assert "thickness" in warnings_given[0]


def test_several_dicom_series(tmp_path, warnings_given):
    writers.dicom_series(tmp_path, SeriesNumber=1)
    writers.dicom(tmp_path / "scout", VOXELS[0], SeriesInstanceUID="1.3", SeriesNumber=2)
    assert read_volume(tmp_path).spacing == SPACING
    assert "the longest is read" in warnings_given[0]
    other = {"SeriesInstanceUID": "1.4", "SeriesDescription": "cycled", "RescaleSlope": 2}
    writers.dicom_series(tmp_path, "{}.dcm", SeriesNumber=7, **other)
    with pytest.raises(InputError, match=r"`dataset` from: 7 \(cycled, 11 images\), 1 "):
        read_volume(tmp_path)
    np.testing.assert_array_equal(read_volume(tmp_path, dataset="7").data, 2.0 * VOXELS)


def test_companions(tmp_path):
    writers.skyscan(tmp_path)
    writers.vgi(tmp_path / "a.vgi")
    (tmp_path / "sem.txt").write_text(writers.JEOL, "utf-8")
    (tmp_path / "plain.txt").write_text("notes")
    expected = {"a.vgi": ["a.vol"], "a.vol": ["a.vgi"], "sem.bmp": ["sem.txt"], "plain.bmp": []}
    for name, others in expected.items():
        assert [file.name for file in companions(tmp_path / name)] == others
    assert len(companions(tmp_path / "nmc811_rec.log")) == len(VOXELS)
