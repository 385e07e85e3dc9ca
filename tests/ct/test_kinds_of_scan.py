import numpy as np
import pytest
import tifffile

from benchmarks.ct_truth import KINDS, imaged, score
from napari_grainsmith.ct.overview import volume_kind
from napari_grainsmith.ct.preview import preview_foreground
from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.samples.electrode import synthetic_electrode
from napari_grainsmith.shell.descriptors import shape_descriptors
from tests.ct.shapes import ellipsoid, segmented


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "cracked particles"])
def test_defaults_find_the_particles(electrode, kind):
    specimen = KINDS[kind](electrode[1])
    result = segmented(specimen.scan, specimen.spacing)
    found = score(result.labels.data, specimen.truth, specimen.outside)
    assert found.found >= 0.93 * found.given
    assert found.volume_ratio == pytest.approx(1, abs=0.07)
    has_border = result.report["air_share"] + result.report["collector_share"] > 0
    assert has_border == (specimen.outside is not None)
    # Whole particles within a few voxels of the air or the collector are dropped too.
    assert found.found >= (0.6 if has_border else 0.85) * found.true
    if has_border:
        assert not result.labels.data[specimen.outside].any()


def test_cracked_particles_stay_whole():
    truth = synthetic_electrode((100,) * 3, 26, 0, 0)[1]
    scan = KINDS["cracked particles"](truth).scan
    assert score(segmented(scan).labels.data, truth).f1 > 0.9


def test_the_phantom(shared_data):
    truth = tifffile.imread(shared_data / "phantoms" / "electrode_labels.tif")
    result = segment_ct(shared_data / "phantoms" / "electrode_grey.tif")
    assert score(result.labels.data, truth).f1 >= 0.93


def test_the_blur_follows_the_noise(electrode):
    reports = [segmented(imaged(electrode[1] > 0, noise)).report for noise in (0.02, 0.25, 0.6)]
    blurs = [report["blur_voxels"] for report in reports]
    assert blurs[0] < 0.5 < blurs[1] < blurs[2]
    assert reports[1]["noise"] == pytest.approx(0.25, rel=0.25)


def test_the_papers_preset_is_one_otsu_threshold_after_its_blur(electrode):
    from scipy.ndimage import gaussian_filter
    from skimage.filters import threshold_otsu

    smooth = gaussian_filter(electrode[0] * 1.0, 1.8, mode="nearest")
    result = segmented(electrode[0], preset="paper", keep_border=True)
    assert np.mean((result.labels.data > 0) != (smooth > threshold_otsu(smooth))) < 0.005
    assert result.report["filled_um3"] == {"closed_pores": 0, "cracks": 0}


@pytest.mark.parametrize(
    "convert",
    [
        lambda grey: (grey.astype(np.int32) - 26_000).astype(np.int16),
        lambda grey: grey * 1e-9,
        lambda grey: (grey // 200).astype(np.uint8),
        lambda grey: np.asfortranarray(grey.astype(">u2")),
        lambda grey: np.where(grey % 1000 == 0, np.nan, grey).astype(np.float32),
        lambda grey: np.where(grey % 20_011 == 0, 1e9, grey),
    ],
    ids=["signed", "tiny reals", "8-bit", "foreign layout", "NaN", "hot voxels"],
)
def test_the_type_of_the_grey_levels_does_not_matter(electrode, convert):
    assert score(segmented(convert(electrode[0])).labels.data, electrode[1]).f1 > 0.92


def test_phases_need_the_active_value(electrode):
    solid = electrode[1] > 0
    phases = np.where(solid, 1, 2 * (electrode[0] % 2)).astype(np.uint8)
    with pytest.raises(InputError, match=r"phases: 0 \(.*`active_value`"):
        segmented(phases)
    with pytest.raises(InputError, match="no phase of value 3"):
        segmented(phases, active_value=3)
    expected = segmented(solid).labels.data
    np.testing.assert_array_equal(segmented(phases, active_value=1).labels.data, expected)


def test_loose_particles_in_air_are_all_whole():
    shape = (56, 90, 90)
    centres = [(16 + 12 * k, 22 + 12 * j, 22 + 12 * i) for k, j, i in np.ndindex(3, 4, 4)]
    solid = np.any([ellipsoid(shape, centre, 5) for centre in centres], axis=0)
    assert len(segmented(solid).table) == len(centres)


@pytest.mark.parametrize("radius", [7, 26])
def test_one_particle_in_air(radius):
    table = segmented(imaged(ellipsoid((64,) * 3, (30, 31, 32), radius))).table
    assert table["diameter_um"].tolist() == pytest.approx([2 * radius], abs=0.6)


def test_more_than_65535_particles(tmp_path, warnings_given, monkeypatch):
    def of_the_first(radii):  # the cubes are all alike, and measuring each would take long
        return {name: one.repeat(len(radii)) for name, one in shape_descriptors(radii[:1]).items()}

    monkeypatch.setattr("napari_grainsmith.shell.measure.shape_descriptors", of_the_first)
    cell = np.pad(np.ones((3, 3, 3), np.uint8), 1)[:4, :4, :4]
    solid = np.pad(np.tile(cell, (41, 40, 40)), (0, 1))
    result = segmented(solid, output=tmp_path / "a.tif", active_value=1)
    counts = np.bincount(tifffile.imread(tmp_path / "a.tif").ravel())[1:]
    assert len(counts) == len(result.table) == 65_600
    assert (counts == 27).all()
    assert "only 4 voxels across" in warnings_given[0]


def test_the_kind_is_told_in_2d_and_3d(electrode):
    grey, labels = electrode
    enlarged = (grey // 256).repeat(2, axis=1).repeat(2, axis=2)
    for data, kind in (
        (grey, "grey"),
        (enlarged, "grey"),
        (labels, "labels"),
        (labels % 3, "phases"),
    ):
        assert volume_kind(Volume(data)) == volume_kind(Volume(data[30])) == kind


@pytest.mark.parametrize("axis", range(3))
def test_the_preview_is_the_runs_own_solid(electrode, axis):
    scan = KINDS["brightness ramp"](electrode[1]).scan
    unfilled = {"keep_pores": True, "crack_width": 0, "keep_border": True, "min_size": 1}
    labels = segmented(scan, min_sphericity=0, **unfilled).labels.data
    mask, threshold = preview_foreground(Volume(scan), CtSettings(), axis, 20)
    np.testing.assert_array_equal(mask, labels.take(20, axis) > 0)
    assert scan.min() < threshold < scan.max()
