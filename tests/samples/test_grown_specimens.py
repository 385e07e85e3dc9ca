import json

import numpy as np
import pytest
import tifffile

from benchmarks.grown_specimens import (
    measures,
    pooled_measures,
    true_grains,
    varied_material,
    varied_specimen,
)
from napari_grainsmith.samples.bodies import Sphere
from napari_grainsmith.samples.grain_growth import grow_volume
from napari_grainsmith.samples.material import Material


def test_measures_of_bricks():
    z, y, x = np.indices((80, 80, 80))
    found = measures(1 + z // 10 * 10_000 + y // 4 * 100 + x // 2, 0.1, 0, 3)
    assert found["d10_um"] == found["d90_um"] == pytest.approx(np.cbrt(6 / np.pi * 0.08))
    assert (found["long_over_middle"], found["middle_over_short"]) == pytest.approx((2.5, 2))
    assert found["boundary_per_um"] == pytest.approx(2 / 3 * (1 + 2.5 + 5), rel=0.01)
    assert found["angle_deg"] == pytest.approx(60, abs=3)


def test_measures_give_the_published_truth(shared_data):
    truth = json.loads((shared_data / "grown" / "truth.json").read_text())["wide"]
    volumes = map(tifffile.imread, (shared_data / "grown" / "wide" / "truth").glob("*.tif"))
    found = pooled_measures(volumes, 0.05, 1.8, 3.6)
    assert found == pytest.approx(truth["9 um, 1.8 to 3.6 um"], rel=0.002)
    foam = measures(tifffile.imread(shared_data / "foam" / "truth" / "ball.tif"), 0.05, 0, 1.715)
    published = [0.709, 0.796, 0.892, 1.076, 1.067, 4.097]
    assert list(foam.values())[:6] == pytest.approx(published, rel=0.002)


def test_twenty_four_materials_hold_every_kind():
    materials = [varied_material(seed) for seed in range(24)]
    assert len({(one.stretch > 1.5, one.flatness > 1.4) for one in materials}) == 4
    assert len({one.core_rule if one.core else None for one in materials}) == 4
    assert len({(one.hard_core > 0, one.size_spread > 0.18) for one in materials}) == 3
    assert len({np.sign(one.size_gradient - 1) for one in materials}) == 3


@pytest.mark.parametrize(("seed", "tolerance"), [(2, 0.01), (3, 0.15)])
def test_sections_are_as_wide_as_their_hidden_heights_imply(seed, tolerance):
    specimen = varied_specimen(seed, count=2)
    for section, height, diameter in zip(
        specimen.sections, specimen.heights, specimen.diameters, strict=True
    ):
        assert section.height is None
        assert not section.cut_by_edge
        area = np.count_nonzero(section.labels) * section.pixel_size**2
        solid_share = area / (np.pi * (diameter**2 / 4 - height**2))
        if specimen.has_gaps:
            assert 0.75 < solid_share < 1 - tolerance
        else:
            assert solid_share == pytest.approx(1, abs=tolerance)
    first = varied_specimen(seed, count=1).sections[0]
    np.testing.assert_array_equal(first.labels, specimen.sections[0].labels)


def test_the_truth_from_inner_balls_is_that_of_whole_spheres():
    material = Material(0.6, 3)
    truth = true_grains(material, 8, 0.14, grains=600)
    spheres = [grow_volume(material, Sphere(8), 0.14, seed) for seed in range(6)]
    for zone, limits in (("core", (0, 1.4)), ("rim", (2.2, 3.2))):
        whole = pooled_measures(spheres, 0.14, *limits)
        assert truth[zone].pop("angle_deg") == pytest.approx(whole.pop("angle_deg"), abs=2)
        assert truth[zone] == pytest.approx(whole, rel=0.05)
