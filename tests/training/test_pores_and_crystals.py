"""Learning pores and crystals from maps of grown particles, whose 3D truth is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import napari_grainsmith as grainsmith
from benchmarks.porous_specimens import (
    Grown,
    Truth,
    angles_to_axes,
    as_mapped,
    disorientations,
    grow,
    pore_measures,
    weighted_ks,
)
from napari_grainsmith.grains.shape_tie import ShapeTie, bearing_in_crystal
from napari_grainsmith.report.pore_comparison import compare_pores
from napari_grainsmith.training import crystal_fit, flatness, pore_fit
from napari_grainsmith.training.inference import infer
from napari_grainsmith.training.parameters import EDGE
from napari_grainsmith.training.prepared import prepare_sections
from tests.stored_files import STORED

pytestmark = pytest.mark.usefixtures("rough_fits")

DIAMETER, HEIGHTS = 6.0, (-1.0, -0.5, 0.0, 0.5, 1.0)
POROUS = Truth(diameter=DIAMETER, porosity=(0.06, 0.06), void=0.25, c_axis="short")
COLONIES = Truth(diameter=DIAMETER, scatter=10, colony=5, twins=0.2)
SETTINGS = grainsmith.GenerateSettings(diameter=DIAMETER, surface="clipped", workers=1)


def laths(flat=2.2):
    """Grains like the specimens', without the time that fitting them takes."""
    knobs = grainsmith.Knobs(grain_size=0.55, radial_stretch=2.2, flatness=flat)
    return replace(grainsmith.design_grains(knobs=knobs), tilt=0.15, jitter=0.1, provenance={})


@cache
def specimen(truth):
    grown = grow(truth, 0)
    sections = [grainsmith.segment_ebsd(grown.scan(h, seed=n))[0] for n, h in enumerate(HEIGHTS)]
    return grown, [
        replace(s, height=h, side_known=True) for s, h in zip(sections, HEIGHTS, strict=True)
    ]


def generated(model, settings=SETTINGS):
    particle = grainsmith.generate_particle(settings, shell="sphere", grains=model)
    return Grown(particle.render().labels, np.nan_to_num(particle.orientations, nan=0.5))


def with_texture(sections):
    prepared, rng = prepare_sections(sections), np.random.default_rng(0)
    texture, findings = crystal_fit.fit_crystals(sections, prepared, laths(), rng)
    return replace(laths(), texture=texture), " ".join(findings)


def median_angles(particle):
    return np.median(angles_to_axes(particle.labels, particle.orientations), axis=0)


def test_pores_are_learnt_and_the_report_tells_a_right_model_from_wrong_ones(tmp_path):
    (grown, sections), rng = specimen(POROUS), np.random.default_rng(0)
    replace(laths(), pores=pore_fit.fit_pores(sections, laths(), rng).model).save(
        tmp_path / "m.npz"
    )
    model = grainsmith.load_grain_model(tmp_path / "m.npz")
    found, true = (pore_measures(one.labels, DIAMETER) for one in (generated(model), grown))
    assert found["porosity"] == pytest.approx(true["porosity"], abs=0.01)
    assert found["void_um"] == pytest.approx(true["void_um"], rel=0.1)
    assert found["chord_um"] == pytest.approx(true["chord_um"], rel=0.25)
    assert model.pores.places[0] < 0.25

    def differing(**knobs):
        changed = grainsmith.design_grains(model, knobs=grainsmith.Knobs(**knobs))
        rows = compare_pores(changed, sections[1:4], rng)
        return {row["name"] for row in rows if row["verdict"] == "differs"}

    assert not differing()
    assert differing(porosity=0, void_share=0) == {"porosity_percent", "void_share"}
    assert differing(pore_size=0.6) == {"pore_chord_um"}


def test_a_porous_core_and_pores_that_ignore_the_boundaries_are_learnt_as_such():
    truth = Truth(diameter=DIAMETER, porosity=(0.25, 0.0), pore_blur=0.07, at_junctions=False)
    fit = pore_fit.fit_pores(specimen(truth)[1], laths(), np.random.default_rng(0))
    np.testing.assert_allclose(fit.model.at([0.3, 0.6, 0.9]), [0.175, 0.1, 0.025], atol=0.03)
    assert (fit.model.void_share, fit.model.places[0] > 0.6) == (0, True)


def test_a_dense_material_gets_no_pores():
    fit = pore_fit.fit_pores(specimen(COLONIES)[1], laths(), np.random.default_rng(0))
    assert (fit.model, fit.measured["porosity_outside_void"] < 0.002) == (None, True)


def test_c_on_the_shortest_axis_is_learnt_and_shows_how_flat_the_grains_are():
    grown, sections = specimen(POROUS)
    model, findings = with_texture(sections)
    found, true = median_angles(generated(model)), median_angles(grown)
    assert found[0] < 15
    assert found[3] == pytest.approx(true[3], abs=3)
    assert "shortest axis" in findings
    crystals = crystal_fit.quiet_crystals(prepare_sections(sections))
    for flat in (1.0, 2.2):  # the grown grains' middle axis is 1.94 times their short one
        shown = crystal_fit.flatness_shown(crystals, laths(flat), np.random.default_rng(0))
        assert np.exp(shown[0]) == pytest.approx(1.94, rel=0.17)


def test_a_flatness_that_is_not_reached_gives_the_closest_fit_and_a_warning(
    monkeypatch, warnings_given
):
    start = infer(prepare_sections(specimen(POROUS)[1][1:4]), np.random.default_rng(0))
    owns, fits = iter([0.3, 0.5, 0.4]), []
    monkeypatch.setattr(flatness, "_MOST_FITS", 2)
    monkeypatch.setattr(flatness, "flatness_shown", lambda *_: (0.8, 0.05, next(owns)))
    monkeypatch.setattr(flatness, "refined", lambda one, *_: fits.append(one) or one)
    assert flatness.with_c_axes(start, np.random.default_rng(0)) is fits[0]
    assert "disagree on how flat" in warnings_given[-1]
    assert fits[1].estimate.values[EDGE] == pytest.approx(start.estimate.values[EDGE], abs=0.06)


def test_twins_and_colonies_are_matched_and_no_tie_is_invented(tmp_path):
    grown, sections = specimen(COLONIES)
    with_texture(sections)[0].save(tmp_path / "m.npz")
    model = grainsmith.load_grain_model(tmp_path / "m.npz")
    assert model.texture.tie is None
    found, true = generated(model), as_mapped(grown)
    independent = generated(replace(model, texture=replace(model.texture, neighbours=None)))
    ours, theirs, without = (
        disorientations(one.labels, one.orientations) for one in (found, true, independent)
    )
    assert weighted_ks(ours, theirs) < 0.05 < 0.1 < weighted_ks(without, theirs)
    twins = [faces[np.abs(angles - 60) < 1].sum() / faces.sum() for angles, faces in (ours, theirs)]
    assert twins[0] == pytest.approx(twins[1], rel=0.35)
    np.testing.assert_allclose(median_angles(found)[[0, 3]], median_angles(true)[[0, 3]], atol=5)


@pytest.mark.parametrize("tie", [None, ShapeTie(spin=8.0), ShapeTie(size=-0.6)])
def test_a_tie_of_the_a_axes_or_of_the_size_is_found_only_where_there_is_one(tie):
    stored = grainsmith.load_grain_model(STORED / "grain_model_v3.npz").texture
    angles = np.linspace(30, 90, 50)[None]
    texture = replace(stored, distances=np.zeros(1), angles=angles, tie=tie, neighbours=None)
    particle = grainsmith.generate_particle(
        SETTINGS, shell="sphere", grains=replace(laths(), texture=texture)
    )
    cuts = [
        particle.section(0.0, 0.07, normal)
        for normal in (*np.eye(3), (1, 1, 1), (1, -1, 0), (0, 1, -1))
    ]
    found = with_texture(cuts)[0].texture
    assert found.neighbours is None
    own, wanted = found.tie or ShapeTie(), tie or ShapeTie()
    assert (np.sign(own.spin), own.long, own.middle) == (np.sign(wanted.spin), 0, 0)
    assert own.size == pytest.approx(wanted.size, abs=0.2)


def test_a_tie_keeps_the_angles_to_the_radius_and_puts_an_a_axis_along_the_grain():
    stored = grainsmith.load_grain_model(STORED / "grain_model_v3.npz").texture
    texture = replace(stored, tie=ShapeTie(-4, -4, spin=30), neighbours=None)
    particle = grainsmith.generate_particle(
        SETTINGS, shell="sphere", grains=replace(laths(), texture=texture)
    )
    table = particle.render().table.query("depth_um > 0.6")
    assert table["c_axis_angle_deg"].median() == pytest.approx(np.median(texture.angles), abs=2)
    long_axes = table[["direction_z", "direction_y", "direction_x"]].to_numpy()
    bearings = bearing_in_crystal(particle.orientations[table["label"]], long_axes)
    assert np.cos(6 * bearings).mean() > 0.8


def test_the_lath_texture_puts_c_on_the_shortest_axis():
    settings = replace(SETTINGS, diameter=5, texture="lath")
    sharp, wide = (generated("laths", replace(settings, texture_spread=s)) for s in (None, 25))
    assert median_angles(sharp)[0] < 10
    assert median_angles(wide)[0] == pytest.approx(29, abs=4)  # 1.18 σ, as for a Rayleigh


def test_a_whole_fit_to_label_images_takes_gaps_as_pores_when_told(tmp_path):
    cuts = [replace(one, pores=None) for one in specimen(POROUS)[1][1:4]]
    settings = grainsmith.TrainingSettings(steps=0, gaps_are_pores=True)
    model = grainsmith.fit_grains(cuts, None, settings)
    facts = model.summary()
    assert facts["pores"]["void_share"] == pytest.approx(0.25, rel=0.1)
    assert "central void" in " ".join(facts["findings"])
    assert facts["grains_3d"]["rim"]["middle_over_short"][1] == pytest.approx(1.94, rel=0.2)
    settings = grainsmith.ValidationSettings(gaps_are_pores=True)
    assert grainsmith.validate(model, cuts, tmp_path / "r.html", settings).passed
