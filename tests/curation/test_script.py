"""The public class, against brute force."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import napari_grainsmith as grainsmith
from napari_grainsmith import Curation, InputError
from tests.curation.specimens import (
    BALLS,
    TWINS,
    VOXEL,
    ball,
    particles,
    radial_section,
    striped_section,
)

MANUAL = Path(__file__).parents[2] / "docs" / "curation.md"


def random_edit(curation, rng):
    """Make one edit, of a kind and on labels that are drawn at random."""
    labels, table = curation.labels, curation.table
    label = rng.choice(np.unique(labels[labels > 0]))
    own = labels == label
    kind = rng.choice(["merge", "split", "split", "delete", "reject", "restore"])
    if kind == "merge":
        near = np.setdiff1d(labels[ndimage.binary_dilation(own, iterations=3)], [0, label])
        curation.merge(label, rng.choice(near) if len(near) else label)
    elif kind == "split":
        curation.split(rng.choice(np.argwhere(own), rng.integers(2, 4)))
    elif kind == "restore":
        curation.restore(table.index[table["review"] == "rejected"][:1])
    else:
        getattr(curation, kind)(label)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["particles", "grains", "oriented grains"])
def test_the_table_follows_random_edits_and_undo_gives_every_state_back(kind, seed, tmp_path):
    source, size, count = {
        "particles": (particles(), VOXEL, 10),
        "grains": (radial_section().labels, 0.1, 14),
        "oriented grains": (striped_section(), 0.1, 8),
    }[kind]
    untouched = getattr(source, "labels", source).copy()
    curation, rng = Curation(source, voxel_size=size), np.random.default_rng(seed)
    states = [(untouched, curation.table)]
    while len(states) <= count and curation.labels.any():
        try:
            random_edit(curation, rng)
        except InputError:
            np.testing.assert_array_equal(curation.labels, states[-1][0])
            continue
        labels, table = curation.labels.copy(), curation.table
        states.append((labels, table))
        present = table[table["review"] != "rejected"]
        numbers, voxels = np.unique(labels[labels > 0], return_counts=True)
        assert present.index.tolist() == numbers.tolist()
        sizes = present["volume_um3" if labels.ndim == 3 else "area_um2"]
        np.testing.assert_allclose(sizes.to_numpy(float), voxels * size**labels.ndim)

    # Saving measures the whole image afresh.
    afresh = pd.read_csv(curation.save(tmp_path / "labels.tif")[1], index_col="label")
    numeric = afresh.drop(columns="reason").select_dtypes("number")
    np.testing.assert_allclose(present[list(numeric)].to_numpy(float), numeric, atol=1e-3)

    for labels, table in states[-2::-1]:
        curation.undo()
        np.testing.assert_array_equal(curation.labels, labels)
        pd.testing.assert_frame_equal(
            curation.table, table, check_dtype=False, check_categorical=False, atol=1e-4
        )
    with pytest.raises(InputError, match="no edit to undo"):
        curation.undo()
    np.testing.assert_array_equal(getattr(source, "labels", source), untouched)


def test_a_split_names_each_points_piece_and_widens_a_full_type():
    labels = particles(np.uint8)
    labels[labels == 8] = 255
    curation = Curation(labels)
    pieces = curation.split(TWINS[::-1])
    assert sorted(pieces) == [1, 256]
    for piece, centre, other in zip(pieces, TWINS[::-1], TWINS, strict=True):
        assert set(curation.labels[ball(centre) & ~ball(other)]) == {piece}
    curation.undo()
    np.testing.assert_array_equal(curation.labels, labels)


def test_a_verdict_holds_only_for_the_voxels_that_were_judged():
    curation = Curation(particles())
    curation.accept([2, 4])
    curation.merge(2, 3)
    assert curation.table.loc[[2, 4], "review"].tolist() == ["open", "accepted"]
    curation.undo()
    assert curation.table.at[2, "review"] == "accepted"
    curation.reject(5)
    curation.restore(5)
    curation.delete(5)
    assert 5 not in curation.table.index
    curation.undo()
    curation.undo()
    assert curation.table.at[5, "review"] == "rejected"


def test_a_segmentation_keeps_its_scale_and_what_it_knew_of_the_border():
    image = ndimage.gaussian_filter(100.0 * (particles() > 3), 0.7)
    found = grainsmith.segment_ct(grainsmith.Volume(image, (VOXEL,) * 3))
    found.table.loc[0, "on_border"] = True
    table = Curation(found).table
    np.testing.assert_allclose(table["volume_um3"], found.table["volume_um3"])
    assert table["on_border"].tolist() == [True] + [False] * (len(BALLS) - 1)


def test_nothing_that_is_handed_out_can_change_it():
    curation = Curation(particles())
    with pytest.raises(ValueError, match="read-only"):
        curation.labels[0] = 1
    table = curation.table
    table.loc[4, "volume_px3"] = 0
    assert curation.table.at[4, "volume_px3"] == np.sum(particles() == 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.merge(2, 2), "itself"),
        (lambda c: c.merge(4, 6), "do not touch"),
        (lambda c: c.delete(0), "no label 0"),
        (lambda c: c.delete(1.5), "whole number"),
        (lambda c: c.accept([4, 99]), "no label 99"),
        (lambda c: c.reject([4, 99]), "no label 99"),
        (lambda c: c.reject(c.table["doubt"] > -1), "whole number"),
        (lambda c: c.restore(4), "not rejected"),
        (lambda c: c.split([TWINS[0]]), "two or more"),
        (lambda c: c.split([TWINS[0], BALLS[4]]), "in one label"),
        (lambda c: c.split([(12, 10, 10), (-12, 10, 20)]), "index an image"),
        (lambda c: c.split([(6.0, 5.0, 5.0), (6.0, 5.0, 10.5)]), "whole numbers"),
        (lambda c: c.split([(10, 10), (10, 20)]), "3 whole numbers"),
        (lambda c: c.save("labels.png"), "End the name in .tif"),
        (lambda c: Curation(particles() / 3), "fractions"),
        (lambda c: Curation(np.zeros(5, int)), "not a label image"),
        (lambda c: Curation(None), "not a label image"),
        (lambda c: Curation(particles(), voxel_size=0), "above 0"),
    ],
)
def test_a_wrong_call_is_refused_and_changes_nothing(call, message):
    curation = Curation(particles())
    with pytest.raises(InputError, match=message):
        call(curation)
    np.testing.assert_array_equal(curation.labels, particles())
    assert set(curation.table["review"]) == {"open"}


def test_two_particles_are_never_measured_from_one_centre(tmp_path):
    one = radial_section().labels
    both = np.hstack([one, np.zeros((97, 30), one.dtype), (one + 200) * (one > 0)])
    np.save(tmp_path / "two.npy", both)
    for source in (both, tmp_path / "two.npy"):
        with pytest.raises(InputError, match="more than one particle"):
            Curation(source, voxel_size=0.1)


def test_the_manuals_script_runs_without_napari_or_qt(tmp_path):
    script = re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    script += """
import sys
loaded = {"napari", "magicgui", "qtpy", "superqt", "PyQt6", "PySide6", "torch"} & set(sys.modules)
assert not loaded, loaded
"""
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path
    )
    assert ended.returncode == 0, ended.stderr
    table = Curation(tmp_path / "curated.tif").table
    assert table["review"].value_counts().to_dict() == {"accepted": 7, "rejected": 1}
    kept = table[table["review"] == "accepted"]
    np.testing.assert_allclose(kept["diameter_um"].to_numpy(float), 8, rtol=0.03)


def test_a_users_column_keeps_a_name_that_looks_like_a_formula(tmp_path):
    path = tmp_path / "labels.tif"
    table = Curation(particles()).save(path)[1]
    pd.read_csv(table).assign(**{"=1+1": 7}).to_csv(table, index=False)
    for _ in range(2):
        Curation(path).save(path)
        assert pd.read_csv(table)["'=1+1"].eq(7).all()
    assert Curation(path).table["=1+1"].eq(7).all()


def test_painting_reopening_and_moving_the_centre_are_undone_in_order():
    curation = Curation(radial_section())
    labels, table = curation.labels.copy(), curation.table
    curation.accept([1, 2])
    curation.reopen(2)
    assert curation.table.loc[[1, 2], "review"].tolist() == ["accepted", "open"]
    curation.paint(70_000, np.argwhere(labels == 3))
    np.testing.assert_array_equal(
        curation.labels, np.where(labels == 3, 70_000, labels.astype(int))
    )
    curation.move_centre(middle := np.argwhere(labels == 4).mean(axis=0))
    assert curation.table.at[4, "distance_um"] == pytest.approx(0, abs=1e-9)
    assert table.at[4, "distance_um"] > 0
    for _ in range(4):
        curation.undo()
    np.testing.assert_array_equal(curation.labels, labels)
    pd.testing.assert_frame_equal(curation.table, table, check_dtype=False)
    for wrong in (
        lambda: curation.paint(-1, [(0, 0)]),
        lambda: Curation(particles()).move_centre(middle),
    ):
        with pytest.raises(InputError):
            wrong()
