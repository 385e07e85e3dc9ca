from dataclasses import replace

import numpy as np
import pytest

from napari_grainsmith.shell.fit import fit_shell
from napari_grainsmith.shell.fit_record import DESCRIPTORS, Contrast, FitRecord
from napari_grainsmith.shell.poor_fit import warn_of_poor_fit
from napari_grainsmith.shell.sample import ShapeSample
from napari_grainsmith.shell.settings import ShellSettings
from tests.shell.ellipsoids import ellipsoid_volume


def judge(count, dimensions, rng, shift=0.0, spread=0.2):
    """Set log-normal descriptors against simulated ones, of which the last is shifted."""
    ones, draws = np.ones(count), np.ones(400)
    contrasts = {
        name: Contrast.between(
            rng.lognormal(0, spread, count),
            ones,
            rng.lognormal(shift * spread * (name == "sphericity"), spread, len(draws)),
            draws,
        )
        for name in DESCRIPTORS
    }
    record = FitRecord(dimensions, count, contrasts, [], [], len(draws), 0)
    sample = ShapeSample(ones[:, None], ones, ones, np.ones((count, dimensions)))
    warn_of_poor_fit(record, sample, ShellSettings())
    return record


def test_chance_alone_seldom_warns_with_few_particles(warnings_given):
    rng = np.random.default_rng(0)
    records = [judge(20, 3, rng) for _ in range(60)]
    assert sum(max(one.ks for one in each.descriptors.values()) > 0.2 for each in records) > 30
    assert len(warnings_given) <= 2


@pytest.mark.parametrize(("dimensions", "name"), [(3, "sphericity"), (2, "circularity")])
def test_the_warning_names_the_descriptor_and_its_distance(dimensions, name, warnings_given):
    record = judge(300, dimensions, np.random.default_rng(0), shift=1.2)
    (text,) = warnings_given
    assert f"is {record.descriptors['sphericity'].ks:.2f} for the {name}, and a good" in text


def test_a_narrow_distribution_may_be_shifted_by_a_trifle(warnings_given):
    record = judge(300, 3, np.random.default_rng(0), shift=3, spread=0.002)
    assert record.descriptors["sphericity"].ks > 0.8
    assert not warnings_given


def test_a_fit_to_two_shapes_warns_and_keeps_the_warning():
    balls, laths = (ellipsoid_volume([10] * 50, aspect) for aspect in (1, 4))
    model = fit_shell([balls, replace(laths, name="laths")], settings=ShellSettings(order=4))
    assert any("fits these particles poorly" in text for text in model.provenance["warnings"])
