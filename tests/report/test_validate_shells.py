import json
from dataclasses import replace

import pytest

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.report.validate import validate
from napari_grainsmith.shell.fit import fit_shell
from napari_grainsmith.shell.settings import ShellSettings
from tests.shell.ellipsoids import ellipsoid_volume, log_normal_diameters

NAME = "<b>{{ 7 * 7 }}"


@pytest.fixture(scope="module")
def particles():
    return ellipsoid_volume(log_normal_diameters(40), name=NAME)


@pytest.fixture(scope="module")
def model(particles):
    return replace(fit_shell([particles], settings=ShellSettings(order=4)), name=NAME)


def test_a_fitted_model_passes_and_its_page_shows_the_papers_comparisons(
    model, particles, tmp_path
):
    settings = ValidationSettings(no_correlation=True)
    result = validate(model, [particles], tmp_path / "report.html", settings)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert result.passed
    assert result.to_dict()["inputs"][0]["seen_in_fit"]
    assert result.summary.endswith("no independent test, because the fit saw these same data.")
    assert 'class="verdict agrees"' not in page
    for text in ("Longest diameter", "Compactness", "Aspect ratio", "Sphericity", "Coefficients"):
        assert text in page
    assert "<b>" not in page
    assert "&lt;b&gt;{{ 7 * 7 }}" in page


def test_a_wrong_voxel_size_fails_on_size(grainsmith, model, particles, tmp_path):
    model.save(tmp_path / "shell.json")
    write_tiff(tmp_path / "labels.tif", particles.data, particles.spacing)
    files = tmp_path / "shell.json", tmp_path / "labels.tif"
    ran = grainsmith("validate", *files, "--json", "--no-correlation", "--voxel-size", 1.5)
    numbers = json.loads(ran.stdout)
    assert not numbers["passed"]
    assert "diameter" in numbers["summary"]
    assert numbers["inputs"][0]["seen_in_fit"]  # though the labels were saved only after the fit


def test_a_grain_model_is_not_compared_with_particles(particles):
    with pytest.raises(InputError, match="is a grain model"):
        validate("radial", [particles])


def test_a_warning_shows_its_arguments_as_code_and_the_rest_as_text(model, particles, tmp_path):
    warned = replace(model, provenance={"warnings": ["<i>Give `kind='<b>'` or `voxel_size`."]})
    validate(warned, particles, tmp_path / "report.html", ValidationSettings(no_correlation=True))
    shown = "&lt;i&gt;Give <code>kind=&#39;&lt;b&gt;&#39;</code> or <code>voxel_size</code>."
    assert shown in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("wrong", [{"seed": 1.5}, {"heights": 2.0}, {"heights": ["2"]}])
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong)).removesuffix("s")):
        ValidationSettings(**wrong)
