"""The pixel classifier's file, and its commands."""

import hashlib
import json
import shutil
from contextlib import suppress

import numpy as np
import pytest

from napari_grainsmith import InputError, PixelClassifier, Volume, describe
from napari_grainsmith.ct.classify import solid_in
from napari_grainsmith.io.atomic import json_text
from tests.archives import changed_copy, members_of, mutated_archive, packed
from tests.ct.hard_scans import hard_scan, paint
from tests.fuzzing import ROUNDS, fuzz
from tests.stored_files import STORED

VERSION_1 = STORED / "pixel_classifier_v1.npz"
EXAMPLE = STORED / "pixel_classifier_v1_example.npz"  # a synthetic scan, and its mask at the time


def classified(path):
    json_text(describe(path))
    with np.load(EXAMPLE) as example:
        scan = Volume(example["scan"], (0.2,) * 3)
    return solid_in(PixelClassifier.load(path), scan, np.s_[:, :, :])


def test_version_1_classifies_as_it_did():
    with np.load(EXAMPLE) as example:
        # Another processor may round a vote of one half the other way.
        assert np.count_nonzero(classified(VERSION_1) != example["mask"]) <= 2


def test_the_command_writes_a_classifier_that_info_describes(grainsmith, tmp_path):
    scan, truth, phases = hard_scan("curtaining", (128, 128), 1)
    strokes = paint(phases, 1)
    inputs, output = [tmp_path / "scan.npy", tmp_path / "strokes.npy"], tmp_path / "c.npz"
    np.save(inputs[0], scan)
    np.save(inputs[1], strokes)
    result = grainsmith("train-classifier", *inputs, "-o", output, "--voxel-size", 0.1, "--seed", 3)
    assert result.status == 0
    assert "removes stripes along y" in result.stderr
    facts = json.loads(grainsmith("info", output, "--json").stdout)
    assert (facts["kind"], facts["spacing_um"], facts["seed"]) == ("pixel-classifier", [0.1] * 2, 3)
    assert facts["painted"] == {str(value): np.sum(strokes == value) for value in (1, 2)}
    hashes = [hashlib.sha256(file.read_bytes()).hexdigest() for file in inputs]
    assert [one["sha256"] for one in facts["inputs"]] == hashes
    assert "held out accuracy" in grainsmith("info", output).stdout
    solid = solid_in(PixelClassifier.load(output), Volume(scan, (0.1, 0.1)), np.s_[:, :])
    assert np.mean(solid == (truth > 0)) > 0.9


@pytest.mark.parametrize(
    "arrays",
    [
        {"hidden": np.zeros((16, 3), np.float32)},
        {"hidden": np.zeros((300, 13), np.float32), "output": np.zeros(301, np.float32)},
        {"output": np.zeros(3, np.float32)},
        {"output": np.full(17, np.nan, np.float32)},
        {"unit": np.array([1.0, 1e6, 1.0])},
        {"unit": np.array([1.0, 0.0, 1.0])},
        {"spacing": np.array([0.2, 0.2])},
        {"background": np.array([-1])},
        {"header": {"record": {}}},
    ],
)
def test_arrays_that_do_not_fit_are_refused(arrays, tmp_path):
    with pytest.raises(InputError, match=r"bad\.npz"):
        PixelClassifier.load(changed_copy(VERSION_1, tmp_path / "bad.npz", **arrays))


def mutated_in_its_type(data, rng):
    """Also make changes that pass the check of the arrays' types."""
    changed = mutated_archive(data, rng)
    if rng.random() < 0.7:
        with suppress(Exception), np.errstate(all="ignore"):
            types = {name: array.dtype for name, array in members_of(data).items()}
            members = members_of(changed)
            return packed(
                {n: a if n == "header" else a.real.astype(types[n]) for n, a in members.items()}
            )
    return changed


def test_a_damaged_file_is_refused_or_classifies(tmp_path):
    file = shutil.copy(VERSION_1, tmp_path / "c.npz")
    counts = fuzz(classified, file, mutated_in_its_type, rounds=ROUNDS // 2)
    assert counts.keys() == {"read", "refused"}
