from dataclasses import replace

import numpy as np
import pytest

from napari_grainsmith import Curation, InputError, describe, load_section
from tests.curation.specimens import particles, porous_section, striped_section


def test_any_order_of_strokes_gives_the_pores_that_a_plain_mask_would():
    section, rng = porous_section(), np.random.default_rng(0)
    curation, states = Curation(section), [(section.labels, section.pores)]
    for kind in rng.integers(4, size=16):
        labels, pores = (image.copy() for image in states[-1])
        stroke = np.zeros(labels.shape, bool)
        stroke[11:17, 11:17] = rng.random((6, 6)) < 0.4
        if kind == 0:
            curation.paint_pores(np.argwhere(stroke))
            labels[stroke], pores[stroke] = 0, True
        elif kind == 1:
            curation.erase_pores(np.argwhere(stroke))
            pores[stroke] = False
        else:
            curation.paint(label := 8 * int(kind == 2), np.argwhere(stroke))
            labels[stroke] = label
            pores[labels > 0] = False
        states.append((labels, pores))
    for state in states[:0:-1]:
        np.testing.assert_equal((curation.labels, curation.pores), state)
        curation.undo()
    np.testing.assert_array_equal(curation.pores, section.pores)
    with pytest.raises(InputError, match="not a section"):
        Curation(particles()).paint_pores([(0, 0, 0)])


def test_a_pore_in_the_place_of_a_rejected_grain_is_saved(tmp_path):
    curation = Curation(striped_section())
    curation.reject(2)
    curation.paint_pores([(5, 25)])
    again = Curation(curation.save(tmp_path / "cut.tif")[0])
    assert np.argwhere(again.pores).tolist() == [[5, 25]]
    again.restore(2)
    assert not again.pores.any()


def test_labels_without_a_scale_keep_their_pores_and_can_lose_them_again(tmp_path):
    section, file = replace(porous_section(), pores=None), tmp_path / "cut.tif"
    curation = Curation(section.labels)
    assert curation.pores is None
    curation.paint_pores([(13, 13)])
    curation.save(file)
    assert np.argwhere(load_section(file, pixel_size=0.1).pores).tolist() == [[13, 13]]
    assert np.argwhere(Curation(file).pores).tolist() == [[13, 13]]
    assert "area_px2" in Curation(file).table
    assert describe(file.with_suffix(".json"))["kind"] == "section"
    curation.undo()
    curation.save(file)
    assert load_section(file, pixel_size=0.1).pores is None
