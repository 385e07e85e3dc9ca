"""Pores in sections: finding them in maps and label images, keeping them, and hollow particles."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

import napari_grainsmith as grainsmith
from napari_grainsmith.sections.pores import pore_runs, pores_from_runs, porosity_of
from napari_grainsmith.sections.porous import PorousCut
from napari_grainsmith.training.pore_fit import fit_pores
from tests.ebsd.spoilt import STEP, Faults, grown_particles, spoilt_map
from tests.stored_files import STORED

SCAN = Faults(hit_rate=0.8, boundary_bias=30)


@cache
def dense():
    """Give a cut's grains, its centre in pixels, and each pixel's distance and bearing from it."""
    grains = grown_particles((6.0,))[0]
    centre = np.argwhere(grains).mean(axis=0)
    y, x = np.indices(grains.shape) - centre[:, None, None]
    return grains, centre, np.hypot(y, x), np.arctan2(y, x)


def discs(radius=3.0, count=25):
    grains, _, distance, _ = dense()
    spots = np.random.default_rng(1).permutation(np.argwhere(distance < 40))[:count]
    offsets = np.indices(grains.shape)[None] - spots[:, :, None, None]
    return (np.hypot(offsets[:, 0], offsets[:, 1]) <= radius).any(axis=0)


def test_a_maps_pores_are_told_from_its_unindexed_boundaries_and_are_saved(tmp_path):
    grains, pores = dense()[0], discs()
    scan = spoilt_map(grains * ~pores, SCAN).map
    (section,) = grainsmith.segment_ebsd(scan, tmp_path / "grains.tif")
    assert (section.pores & pores).sum() / (section.pores | pores).sum() > 0.93
    assert section.provenance["indexing"]["pores_by"] == "quality"
    np.testing.assert_array_equal(grainsmith.load_section(section.path).pores, section.pores)
    stated = grainsmith.describe(tmp_path / "grains.json")["porosity"]
    assert stated == pytest.approx(pores.sum() / np.count_nonzero(grains), abs=0.004)
    (gappy,) = grainsmith.segment_ebsd(scan, settings=grainsmith.EbsdSettings(keep_gaps=True))
    assert porosity_of(gappy) == pytest.approx(stated, abs=0.003)


@pytest.mark.parametrize("quality", [SCAN.quality, None])
@pytest.mark.parametrize("hit_rate", [0.9, 0.65])
def test_a_dense_particle_has_no_pores_at_a_hit_rate_that_is_trusted(hit_rate, quality):
    scan = spoilt_map(dense()[0], replace(SCAN, hit_rate=hit_rate, quality=quality)).map
    (section,) = grainsmith.segment_ebsd(scan)
    assert porosity_of(section) < 0.005
    assert section.provenance["indexing"]["pores_by"] == ("quality" if quality else "width")


@pytest.mark.usefixtures("rough_fits")
def test_a_label_images_gaps_are_pores_only_if_the_user_says_so(tmp_path, warnings_given):
    grains, _, distance, bearing = dense()
    pores, (y, x) = discs() & (np.abs(bearing) > 0.7), np.indices(grains.shape)
    crack = (np.abs(bearing) < 1 / np.maximum(distance, 1)) & (distance > 5)
    top = np.argwhere(grains)[0]
    notch = np.hypot(y - top[0], x - top[1]) < 4
    labels = grains * ~(pores | crack | notch)
    grainsmith.save_section(grainsmith.section_from_labels(labels, STEP), tmp_path / "cut.tif")
    assert grainsmith.load_section(tmp_path / "cut.tif").pores is None
    said = grainsmith.load_section(tmp_path / "cut.tif", gaps_are_pores=True)
    np.testing.assert_array_equal(said.pores, pores)
    fit_pores([said], grainsmith.load_grain_model("radial"), np.random.default_rng(0))
    assert "as cracks are" in warnings_given[0]


def test_the_notches_between_long_grains_that_jut_out_are_no_pores():
    settings = grainsmith.GenerateSettings(diameter=7, seed=3)
    labels = grainsmith.generate_particle(settings, shell="sphere").section().labels
    section = grainsmith.section_from_labels(labels, STEP, gaps_are_pores=True)
    cut = PorousCut.of(section)
    assert cut.pores[cut.window].mean() < 0.001
    assert porosity_of(section) < 0.005


@pytest.mark.parametrize("as_map", [False, True])
@pytest.mark.parametrize(
    ("share", "lobes", "gap"), [(0.2, 0, 0), (0.75, 0, 0), (0.5, 0.35, 0), (0.65, 0, 0.25)]
)
def test_a_hollow_section_keeps_its_centre_and_its_outline(tmp_path, share, lobes, gap, as_map):
    """The void may be lobed, and its wall broken over ``gap`` radians each way."""
    grains, centre, distance, bearing = dense()
    radius = np.sqrt(np.count_nonzero(grains) / np.pi)
    void = distance < share * radius * (1 + lobes * np.cos(5 * bearing))
    labels = grains * ~void * (np.abs(bearing) >= gap)
    if as_map:
        (section,) = grainsmith.segment_ebsd(spoilt_map(labels, SCAN).map)
    else:
        grainsmith.save_section(grainsmith.section_from_labels(labels, STEP), tmp_path / "a.tif")
        (tmp_path / "a.json").unlink()
        section = grainsmith.load_section(tmp_path / "a.tif", gaps_are_pores=True)
    assert np.linalg.norm(section.centre - STEP * centre) < 0.04 * STEP * radius
    assert np.count_nonzero(section.labels) > 0.97 * np.count_nonzero(labels)
    cut = PorousCut.of(section)
    assert cut.contour.radius == pytest.approx(STEP * radius, rel=0.04)
    assert cut.void_share == pytest.approx(share, rel=0.15 if lobes else 0.06)


@given(arrays(bool, (5, 7)))
def test_pores_come_back_from_their_runs(pores):
    np.testing.assert_array_equal(pores_from_runs(pore_runs(pores), pores.shape), pores)


@pytest.mark.parametrize("runs", ["3", "5 2", "-1 4", "0 999999999", "a b", [1, 2], "1 1"])
def test_damaged_pores_are_refused(tmp_path, runs):
    section = grainsmith.section_from_labels([[1, 0, 2], [1, 1, 2]], 0.5, centre=(0.25, 0.5))
    grainsmith.save_section(section, tmp_path / "cut.tif")
    document = json.loads((tmp_path / "cut.json").read_text()) | {"pore_runs": runs}
    (tmp_path / "cut.json").write_text(json.dumps(document))
    with pytest.raises(grainsmith.InputError, match=r"cut\.json .* damaged"):
        grainsmith.load_section(tmp_path / "cut.tif")


def test_stored_sections_open_with_the_pores_that_they_have():
    assert grainsmith.load_section(STORED / "section_v1.tif").pores is None
    section = grainsmith.load_section(STORED / "section_v2.tif")
    assert np.argwhere(section.pores).tolist() == [[5, 4], [5, 5], [6, 4], [6, 5]]
