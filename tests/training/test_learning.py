from dataclasses import replace

import numpy as np
import pytest

from benchmarks.grain_cases import diagram_made
from benchmarks.grain_truth import draw_grains, measure_grains, section_distances, zone_figures
from napari_grainsmith import TrainingSettings, fit_grains, load_grain_model
from napari_grainsmith.grains.cuts import simulate_section
from napari_grainsmith.samples.grain_growth import grow_particle, grow_section
from napari_grainsmith.training import calibration


def test_the_gan_learns_a_wide_spread_of_sizes():
    """The profiles cannot express this, so only the adversarial game can bring it about."""
    case, models = diagram_made("wide", particles=2), []
    final = fit_grains(
        case.sections[:4],
        settings=TrainingSettings(steps=500),
        on_update=lambda update: models.append(update.model),
    )
    before, after = (
        section_distances(draw_grains(model, 1)[1], case.unseen)[0] for model in (models[0], final)
    )
    assert before > 0.15
    assert after < 0.75 * before


def test_cuts_give_the_3d_truth_of_a_round_core_in_a_coarser_radial_rim():
    material = {"grain_size": 0.6, "stretch": 3.0, "core_radius": 2.4, "size_gradient": 1.6}
    sections = [grow_section(11, 0.1, rng=seed, **material) for seed in range(6)]
    model = fit_grains(sections, settings=TrainingSettings(steps=20))
    truth = zone_figures(measure_grains(grow_particle(11, 0.1, rng=99, **material), 0.1, 4))
    found = zone_figures(draw_grains(model, 2)[0])
    for zone, degrees in (("core", 10), ("rim", 4)):
        volume, ratio, angle = np.array([list(one[zone].values()) for one in (found, truth)]).T
        assert volume[0] == pytest.approx(volume[1], rel=0.2)
        assert ratio[0] == pytest.approx(ratio[1], rel=0.15)
        assert angle[0] == pytest.approx(angle[1], abs=degrees)
    assert not {"chord", "neighbours"} & set(model.provenance["descriptors_seen"])


def test_axes_that_stray_from_the_radius_are_learnt():
    truth = replace(load_grain_model("radial"), tilt=0.3)
    outline, rng = grow_section(10, 0.08, 0.6, 1.0, rng=0), np.random.default_rng(0)
    sections = [simulate_section(truth, outline, rng) for _ in range(4)]
    model = fit_grains(sections, settings=TrainingSettings(steps=1))
    assert model.tilt == pytest.approx(0.3, abs=0.06)
    assert model.mean_stretch_at(np.array([3.0]))[0] == pytest.approx(3, rel=0.12)


def test_small_radial_particles_get_no_false_core(monkeypatch):
    monkeypatch.setattr(calibration, "_MOST_REPEATS", 3)
    sections = [grow_section(5, 0.05, 0.6, 2.5, rng=seed) for seed in range(8)]
    model = fit_grains(sections, settings=TrainingSettings(steps=1))
    assert model.mean_stretch_at(np.linspace(0, 2.5, 6)) == pytest.approx(2.5, rel=0.25)
