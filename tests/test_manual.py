"""The manual's commands and examples, run as they are written."""

import re
import shlex
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest

import napari_grainsmith
from napari_grainsmith.samples import specimen

DOCS = Path(__file__).parents[1] / "docs"

# Released names. Add to this list, and never take from it.
PUBLIC = """
Cancelled CtSegmentation CtSettings Curation EbsdSettings GenerateSettings GrainModel InputError
Knobs OrientationMap Particle Phase RenderedParticle Section ShellModel ShellSettings
TrainingSettings TrainingUpdate Validation ValidationSettings Volume describe design_grains
export_particle fit_grains fit_shell from_orix generate generate_particle grain_table
load_grain_model load_particle load_section load_shell_model read_maps read_volume run_demo
save_section section_from_labels segment_ct segment_ebsd to_orix validate write_project_script
PixelClassifier train_classifier Diffusivity DiffusivitySettings effective_diffusivity
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_public_names_are_those_promised_and_documented():
    documented = re.findall(r"::: napari_grainsmith\.(\w+)", (DOCS / "api.md").read_text("utf-8"))
    assert sorted(napari_grainsmith.__all__) == sorted(documented) == sorted(PUBLIC.split())
    assert all(getattr(napari_grainsmith, name).__doc__ for name in documented)


def test_the_readme_example_needs_no_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("../README.md", "python")[0], names)
    grains = names["grains"]
    assert f"{len(grains)} grains" in capsys.readouterr().out
    asked = np.pi / 6 * names["settings"].diameter ** 3
    assert grains["volume_um3"].sum() == pytest.approx(asked, rel=0.05)
    assert grains["angle_deg"].median() < 20
    assert Path("particle.vti").is_file()


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_the_links_outside_the_built_manual_lead_to_files(page):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", (DOCS.parent / page).read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (DOCS.parent / target).exists()] == []


def test_the_walk_from_files_to_a_deck(grainsmith, tmp_path, monkeypatch):
    specimen.write_specimen(tmp_path)
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("walkthrough.md", "bash")).splitlines():
        result = grainsmith(*shlex.split(line)[1:])
        assert result.status == 0, (line, result.stderr)
    assert "agrees with the measured data" in Path("report.html").read_text("utf-8")
    grains = pd.read_csv("particles/particle_0000.csv")
    assert grains["angle_deg"].median() < 20
    elements = meshio.read("particle.inp").cells_dict["hexahedron"]
    assert len(elements) * 0.2**3 == pytest.approx(grains["volume_um3"].sum(), rel=0.02)

    names = {}
    exec(blocks("walkthrough.md", "python")[0], names)
    measured, generated = (names[name]["c_axis_angle_deg"] for name in ("measured", "generated"))
    assert generated.median() == pytest.approx(measured.median(), abs=3)
    assert Path("finer.vti").is_file()
    for page in ("generate.md", "orientations.md", "exports.md"):
        exec(blocks(page, "python")[0], {})
