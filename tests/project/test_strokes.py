import numpy as np

from napari_grainsmith.project.strokes import StrokeCanvas, Strokes, read_strokes, write_strokes
from tests import fuzzing
from tests.archives import mutated_archive

KEYS = (
    np.s_[2],
    np.s_[-1, 3, 4],
    np.s_[:, 1:4],
    np.s_[..., 5],
    np.s_[1:2, 2:9, ::3],
    np.s_[::-2, 4, 3:3],
    np.s_[::-1, :, 6:1:-2],
    (np.array([0, 3, 3]), np.array([1, 0, 4]), np.array([6, 2, 2])),
)


def test_strokes_read_and_write_as_an_array_does(tmp_path):
    rng, dense = np.random.default_rng(0), np.zeros((4, 5, 7), np.uint8)
    canvas = StrokeCanvas(Strokes(dense.shape))
    for key in KEYS * 2:
        earlier, was = canvas.strokes, dense.copy()
        canvas[key] = dense[key] = rng.integers(0, 3, np.shape(dense[key]))
        np.testing.assert_array_equal(earlier, was, strict=True)  # a worker may be reading it
        for other in KEYS:
            np.testing.assert_array_equal(canvas[other], dense[other], strict=True)
    assert len(canvas.strokes.places) == np.count_nonzero(dense)
    write_strokes(file := tmp_path / "strokes.npz", canvas.strokes)
    np.testing.assert_array_equal(read_strokes(file), dense)
    assert fuzzing.fuzz(read_strokes, file, mutated_archive)["refused"]
