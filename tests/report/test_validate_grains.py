import base64
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.grains.design import design_grains, load_grain_model
from napari_grainsmith.grains.settings import Knobs
from napari_grainsmith.grains.simulate import simulate_section
from napari_grainsmith.grains.texture import named_texture
from napari_grainsmith.io.stored import input_record
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.report.validate import validate
from napari_grainsmith.sections.descriptors import grain_moments
from napari_grainsmith.sections.files import save_section
from napari_grainsmith.sections.loading import load_sections
from napari_grainsmith.sections.section import Section
from napari_grainsmith.training import loop

HOSTILE = '</script><img src=x onerror="alert(1)">{{ 7 * 7 }} $\\bad$ 粒'
PIXEL = 0.08
QUICK = ValidationSettings(no_discriminator=True)

pytestmark = pytest.mark.usefixtures("rough_fits")


def cut(model, seed, height=0.0, radius=4.0):
    reach = int(np.sqrt(radius**2 - height**2) / PIXEL)
    disc = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) <= reach
    like = Section(disc.astype(np.uint16), PIXEL, (reach * PIXEL,) * 2)
    section = simulate_section(load_grain_model(model), like, np.random.default_rng(seed), height)
    return replace(section, name=f"cut {seed}")


def with_texture(section, kind):
    rng, moments = np.random.default_rng(0), grain_moments(section.labels)
    centres = np.insert(section.corner + PIXEL * moments.centres, 0, 0, axis=1)
    orientations = np.full((section.labels.max() + 1, 4), np.nan)
    orientations[moments.labels] = named_texture(kind, 15).draw(centres, rng)
    return replace(section, orientations=orientations, laue="-3m")


def verdicts(result):
    return {(row["name"], row["zone"]): row["verdict"] for row in result.to_dict()["comparisons"]}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append((self.lasttag, text))


@pytest.fixture(scope="module")
def radial():
    return [with_texture(cut("radial", seed), "tangential") for seed in range(3)]


@pytest.fixture(scope="module")
def report(radial, tmp_path_factory, rough_fits):
    """The right model, said to have been fitted to the first section. Every name is hostile."""
    provenance = {
        "inputs": [input_record(HOSTILE, None, radial[0].labels)],
        "descriptors_seen": ["area_um2", "axis_ratio"],
        "warnings": [HOSTILE],
    }
    texture = named_texture("tangential", 15)
    model = replace(design_grains(), name=HOSTILE, provenance=provenance, texture=texture)
    # A change by a knob must not hide what the fit saw.
    model = design_grains(model, knobs=Knobs(grain_size=0.6))
    path = tmp_path_factory.mktemp("report") / "report.html"
    return validate(model, [replace(one, name=HOSTILE) for one in radial], path, QUICK), Page(path)


def test_the_right_model_passes_in_every_descriptor(report):
    result, _ = report
    assert result.passed
    assert {name for (name, zone), verdict in verdicts(result).items() if verdict == "agrees"} == {
        *("area_um2", "elongation", "angle_deg", "chord_um", "neighbours", "c_axis_deg")
    }


def test_the_report_says_what_the_fit_saw(report):
    numbers = report[0].to_dict()
    assert [record["seen_in_fit"] for record in numbers["inputs"]] == [True, False, False]
    assert "no independent test, because the fit saw 1 of these 3 inputs" in numbers["summary"]
    seen = {row["name"] for row in numbers["comparisons"] if row["seen_in_fit"]}
    assert seen == {"area_um2", "elongation"}


def test_the_predictions_are_those_of_the_design(report):
    numbers = report[0].to_dict()
    rim = numbers["grains_3d"][-1]
    assert rim["mean_volume_um3"] == pytest.approx(np.pi / 6 * 0.6**3, rel=0.12)
    assert rim["median_angle_deg"] < 20
    shares = [row["aligned_share"] for row in numbers["angle_by_height"]]
    assert shares[0] > 0.85
    assert shares[-1] < 0.5


def test_names_stay_text_and_the_page_needs_no_other_file(report):
    result, page = report
    assert ("h1", f"Validation of {HOSTILE}") in page.texts
    assert not {"img", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert [found["type"] for tag, found in page.tags if tag == "script"] == ["application/json"]
    for _, found in page.tags:
        for key in {"href", "src", "xlink:href"} & set(found):
            assert found[key].startswith(("data:", "#"))
    embedded = next(text for tag, text in page.texts if tag == "script")
    assert json.loads(embedded) == json.loads(json.dumps(result.to_dict()))


def test_the_numbers_and_each_figure_can_be_saved(report):
    files = {
        found["download"]: base64.b64decode(found["href"].split(",")[1])
        for _, found in report[1].tags
        if "download" in found
    }
    assert json.loads(files.pop("validation.json"))["format_version"] == 1
    assert len(files) == 4
    assert all(ElementTree.fromstring(text).tag.endswith("svg") for text in files.values())


@pytest.mark.parametrize(
    ("knobs", "differs", "agrees"),
    [
        (Knobs(radial_stretch=1), ("angle_deg", "whole"), ("neighbours", "whole")),
        (Knobs(grain_size=0.75), ("area_um2", "whole"), ("angle_deg", "whole")),
        (Knobs(core_radius=1.4), ("angle_deg", "core"), ("angle_deg", "rim")),
    ],
    ids=["equiaxed", "coarser", "with a core"],
)
def test_a_wrong_model_fails_where_it_is_wrong(radial, knobs, differs, agrees):
    result = validate(design_grains(knobs=knobs), radial, None, QUICK)
    assert not result.passed
    assert (verdicts(result)[differs], verdicts(result)[agrees]) == ("differs", "agrees")


def test_rods_fail_on_laths_in_3d_terms_and_the_discriminator_can_tell(monkeypatch):
    monkeypatch.setattr(loop, "TEST_ROUNDS", 5)
    rods = design_grains("laths", knobs=Knobs(flatness=1, radial_stretch=4))
    result = validate(rods, [cut("laths", seed) for seed in range(3)])
    assert not result.passed
    assert re.search("the sections show grains about .* flat", result.summary)
    opinion = result.to_dict()["discriminator"]
    assert opinion["accuracy"] > 0.6


def test_a_difference_within_the_tolerance_passes(radial):
    assert validate(design_grains(knobs=Knobs(grain_size=0.64)), radial, None, QUICK).passed


def test_a_wrong_texture_fails(radial):
    result = validate(
        replace(design_grains(), texture=named_texture("radial", 15)), radial, None, QUICK
    )
    assert [key for key, verdict in verdicts(result).items() if verdict == "differs"] == [
        ("c_axis_deg", "whole")
    ]


def test_cuts_at_several_heights_are_all_used_and_pass():
    heights = (0.0, 0.0, 2.5, 3.8)
    cuts = [cut("radial", seed, height, radius=5) for seed, height in enumerate(heights)]
    unstated = [replace(section, height=None) for section in cuts]
    result = validate("radial", unstated, settings=replace(QUICK, heights=(0, 0, 2.5, None)))
    inputs = result.to_dict()["inputs"]
    assert result.passed
    assert [record["height_um"] for record in inputs] == pytest.approx(heights, rel=0.25)
    assert [record["height_stated"] for record in inputs] == [True, True, True, False]


def test_too_few_grains_cannot_pass():
    result = validate("radial", cut("radial", 0, radius=2.0), None, QUICK)
    assert not result.passed
    assert result.to_dict()["verdict"] == "inconclusive"


def test_the_equiaxed_model_fails_against_the_radial_phantom(shared_data):
    result = validate(
        "equiaxed", sorted((shared_data / "phantoms" / "radial").glob("*.tif"))[:3], None, QUICK
    )
    assert not result.passed
    assert verdicts(result)["angle_deg", "whole"] == "differs"


def test_the_command_prints_the_same_numbers_for_the_same_seed(grainsmith, radial, tmp_path):
    save_section(radial[0], tmp_path / "cut.tif")
    page = tmp_path / "report.html"
    ran = grainsmith(
        "validate",
        "equiaxed",
        tmp_path / "cut.tif",
        "-o",
        page,
        "--json",
        "--seed=3",
        "--no-discriminator",
    )
    sections = load_sections([tmp_path / "cut.tif"])
    again = validate("equiaxed", sections, settings=replace(QUICK, seed=3))
    assert ran.status == 0
    assert json.loads(ran.stdout) == json.loads(json.dumps(again.to_dict()))
    assert again.summary in ran.stderr
    assert ("p", {"class": "verdict differs"}) in Page(page).tags


@pytest.mark.parametrize(
    ("model", "output", "scale", "message"),
    [
        ("radail", "report.html", 1, "neither a file nor a bundled model"),
        ("radial", "report.pdf", 1, r"End the name in \.html"),
        ("radial", "report.html", 1000, "Check the pixel size"),
        ("sphere", "report.html", 1, "is a shell model"),
    ],
)
def test_faults_are_named(radial, tmp_path, model, output, scale, message):
    section = replace(radial[0], pixel_size=PIXEL * scale)
    with pytest.raises(InputError, match=message):
        validate(model, [section], tmp_path / output)
    assert not list(tmp_path.iterdir())


def test_cancelling_keeps_the_earlier_page(radial, tmp_path):
    def cancel(stage, fraction):
        if fraction > 0.2:
            raise Cancelled

    earlier = b"<!DOCTYPE html><title>Validation of another model</title>"
    (tmp_path / "report.html").write_bytes(earlier)
    with pytest.raises(Cancelled):
        validate("radial", radial, tmp_path / "report.html", progress=cancel)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]
