import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_grainsmith.curation.actions import Action, Runs
from napari_grainsmith.curation.review import Review
from napari_grainsmith.project.journal import Journal, replayed


def scribbled(labels, rng):
    """Paint strokes that cross each other, one voxel at a time, and give them as runs."""
    strokes = []
    for _ in range(rng.integers(1, 4)):
        at = tuple(rng.integers(labels.shape, size=(rng.integers(30), labels.ndim)).T)
        strokes.append((at, labels[at], label := rng.integers(4)))
        for voxel in zip(*at, strict=True):
            labels[voxel] = label
    return Runs.of(strokes, labels.shape)


@given(st.integers(0, 10**6), st.sampled_from([(5, 6), (3, 4, 5)]))
def test_runs_do_and_undo_what_the_strokes_did(seed, shape):
    rng = np.random.default_rng(seed)
    before = rng.integers(3, size=shape, dtype=np.uint8)
    after = before.copy()
    for runs in (scribbled(after, rng), Runs.between(before, after)):
        np.testing.assert_array_equal(runs.write(np.asfortranarray(before)), after)
        np.testing.assert_array_equal(runs.reversed().write(after.copy()), before)
        changed = before != after
        boxes = runs.boxes(shape)
        assert set(boxes) == {*before[changed], *after[changed]} - {0}
        for label, box in boxes.items():
            where = np.argwhere(changed & ((before == label) | (after == label)))
            assert box == tuple(map(slice, where.min(axis=0), where.max(axis=0) + 1))


def test_a_journal_cut_off_at_any_byte_gives_an_earlier_state_and_goes_on(tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "edits.jsonl"
    states, actions = [np.zeros((4, 5), np.uint8)], []
    for _ in range(3):
        states.append(states[-1].copy())
        actions.append(Action("Painted.", scribbled(states[-1], rng)))
    journal = Journal(file)
    journal.keep([actions[0], Action("Undone later.", Runs.between(states[1], states[0]))])
    journal.keep(actions)
    whole = file.read_bytes()
    for length in range(0, len(whole) + 1, 3):
        file.write_bytes(whole[:length])
        labels, _, read = replayed(file, states[0].copy(), Review())
        assert len(read) == whole[:length].count(b"\n")
        np.testing.assert_array_equal(labels, states[len(read)])
        Journal(file).keep(actions)
        assert file.read_bytes() == whole
