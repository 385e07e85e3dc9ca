import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.errors import InputError
from tests.ct.shapes import ellipsoid, segmented

SHAPE = (40, 48, 72)
BALL = ellipsoid(SHAPE, (20, 24, 24), 14)


def test_the_table_holds_an_ellipsoids_closed_forms():
    solid = ellipsoid(SHAPE, (20, 24, 36), (6, 12, 24))
    (row,) = segmented(solid, (0.2, 0.1, 0.1)).table.to_dict("records")
    assert row["volume_um3"] == pytest.approx(4 / 3 * np.pi * 1.2 * 1.2 * 2.4, rel=0.03)
    assert [row[f"centre_{axis}_um"] for axis in "zyx"] == pytest.approx([4, 2.4, 3.6])
    # Each line through the centre is known to one voxel, and the shortest has twelve.
    assert row["aspect_ratio"] == pytest.approx(2, rel=1 / 11)
    assert row["sphericity"] == pytest.approx(0.929, abs=0.03)
    assert min(row["compactness"], row["star_fit"], row["harmonic_fit"]) > 0.95


@pytest.mark.parametrize("radii", [(9, 9, 27), (6, 22, 26), (10, 14, 20)])
def test_a_long_or_flat_particle_is_not_split(radii):
    offsets = np.moveaxis(np.indices((60,) * 3), 0, -1) - 29.7
    for rotation in Rotation.random(3, rng=np.random.default_rng(0)).as_matrix():
        assert len(segmented(((offsets @ rotation / radii) ** 2).sum(axis=-1) < 1).table) == 1


def test_two_balls_part_at_their_neck():
    other = ellipsoid(SHAPE, (20, 24, 44), 9)
    labels = segmented(BALL | other).labels.data
    assert labels.max() == 2
    assert np.mean(labels[BALL & ~other] == labels[20, 24, 24]) > 0.99
    assert np.mean(labels[other & ~BALL] == labels[20, 24, 44]) > 0.97
    assert segmented(BALL | other, neck_ratio=0.3).labels.data.max() == 1


def test_a_closed_pore_is_filled_and_counted():
    pore = ellipsoid(SHAPE, (20, 24, 26), 6)
    result = segmented(BALL & ~pore)
    np.testing.assert_array_equal(result.labels.data, BALL)
    assert result.report["filled_um3"]["closed_pores"] == pore.sum()
    assert not segmented(BALL & ~pore, keep_pores=True).labels.data[20, 24, 26]


@pytest.mark.parametrize("depth", [26, 72], ids=["half way", "right through"])
def test_an_open_crack_is_filled(depth):
    cracked = BALL.copy()
    cracked[:, 22:25, :depth] = False
    labels = segmented(cracked).labels.data
    assert labels.max() == 1
    assert np.sum(labels != BALL) < 0.15 * np.sum(cracked != BALL)


def test_each_rule_is_applied_and_reported():
    labels = BALL * np.uint32(70_000)
    labels[20, 24, 39:41] = 2  # too small, on the ball
    labels[3, 3, 3] = 3  # too small, alone
    labels[5:35, 45, 5:60] = 4  # a sheet, alone
    labels[ellipsoid(SHAPE, (20, 24, 70), 6)] = 5  # cut by the border
    labels[ellipsoid(SHAPE, (10, 10, 50), 5) | ellipsoid(SHAPE, (28, 10, 50), 5)] = 6  # two bodies
    result = segmented(labels, kind="labels", min_size=10)
    assert result.table["source_label"].tolist() == [6, 70_000, 6]
    assert result.labels.data[20, 24, 40] == result.labels.data[20, 24, 24]
    assert result.report["merged"] == {"cracked": 0, "too_small": 1, "not_round": 0}
    lost = dict(zip(result.dropped["reason"], result.dropped["volume_um3"], strict=True))
    assert lost == {"too_small": 1, "not_round": 30 * 55, "on_border": np.sum(labels == 5)}
    kept = segmented(labels, kind="labels", keep_border=True).table
    assert kept["source_label"][kept["on_border"]].tolist() == [5]


def test_every_solid_voxel_is_accounted_for(electrode):
    solid = (electrode[1] > 0) ^ (np.random.default_rng(0).random(electrode[1].shape) < 0.002)
    result = segmented(solid)
    filled = sum(result.report["filled_um3"].values())
    labelled = np.count_nonzero(result.labels.data)
    assert labelled == result.table["volume_um3"].sum()
    assert labelled + result.dropped["volume_um3"].sum() == solid.sum() + filled


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.zeros(SHAPE, np.uint8), "no particles"),
        (np.full(SHAPE, np.nan), "no particles"),
        (np.random.default_rng(0).normal(100, 10, SHAPE), "shows no particles.*`classifier`"),
        (BALL[10:30], "no whole particles.*keep_border=True"),
        (BALL[20:22], "3D volume"),
        (BALL.astype(complex), "3D volume"),
    ],
)
def test_a_volume_without_particles_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        segmented(data)


@pytest.mark.parametrize(
    "settings",
    [
        {"voxel_size": 0},
        {"voxel_size": (1, 2)},
        {"voxel_size": (1000, 1, 1)},
        {"blur": float("nan")},
        {"preset": "other"},
        {"threshold": 7},
        {"active_value": 1, "threshold": 0.5},
        {"active_value": 1, "kind": "labels"},
        {"chunk_size": 2},
        {"crack_width": 1.5},
        {"workers": 1.5},
        {"active_value": "1"},
        {"voxel_size": "0.5"},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        segmented(BALL, **settings)
