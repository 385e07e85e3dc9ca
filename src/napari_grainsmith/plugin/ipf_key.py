"""The key to inverse-pole-figure colours: the fundamental sector, in stereographic projection."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.ebsd.colours import ipf_colours, sector_of

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_PIXELS = 120  # a judgement of looks: about as many as the key has on the screen
_SURVEY_POINTS = 201  # only sets how tightly the picture is cropped
_HEXAGONAL = ("-3", "-3m", "6/m", "6/mmm")
# These sectors have no three corners, and oblique cells give the Cartesian axes no fixed indices.
_CARTESIAN = {
    "-1": {"z": (0, 0, 1), "x": (1, 0, 0), "y": (0, 1, 0)},
    "2/m": {"z": (0, 0, 1), "x": (1, 0, 0), "y": (0, 1, 0), "−x": (-1, 0, 0)},
}


def paint_ipf_key(figure: FigureBase, laue: str, along: str) -> None:
    """Paint the key for colours that tell which crystal direction lies ``along`` something.

    ``along`` names that, such as "z" or "the radius". A figure 90 pixels high is enough.
    """
    survey = _grid((-1, -1), (1, 1), _SURVEY_POINTS)
    inside = survey[_is_inside(survey, laue)]
    margin = 2 / (_SURVEY_POINTS - 1)
    low, high = inside.min(axis=0) - 2 * margin, inside.max(axis=0) + 2 * margin
    points = _grid(low, high, _PIXELS)
    unrotated = np.tile([1.0, 0.0, 0.0, 0.0], (len(points), 1))
    colours = ipf_colours(unrotated, laue, _directions(points)[:, ::-1])
    picture = np.column_stack([colours, _is_inside(points, laue)]).reshape(_PIXELS, _PIXELS, 4)

    axes, words = figure.subplots(1, 2, width_ratios=(5, 4))
    axes.imshow(picture, origin="lower", extent=(low[0], high[0], low[1], high[1]))
    middle = inside.mean(axis=0)
    for name, (x, y, z) in _corners(laue).items():
        place = np.array([x, y]) / (1 + z)
        is_left = place[0] < middle[0] - margin
        axes.annotate(
            name,
            tuple(place),
            (-3 if is_left else 3, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="bottom" if name in ("y", "z") else "center",
            parse_math=True,
            # Of all the labels, only this one lies on the colours.
            **({"color": "black"} if name == "z" else {}),
        )
    text = f"Inverse pole figure:\nthe crystal direction\nalong {along}.\nLaue class {laue}"
    words.text(0, 0.5, text, va="center", parse_math=False)
    for part in (axes, words):
        part.set_axis_off()


def _grid(
    low: tuple[int, int] | np.ndarray, high: tuple[int, int] | np.ndarray, count: int
) -> np.ndarray:
    """Give the (x, y) of the pixels' centres, row by row."""
    across, up = (np.linspace(a, b, 2 * count + 1)[1::2] for a, b in zip(low, high, strict=True))
    return np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)


def _directions(points: np.ndarray) -> np.ndarray:
    squared = np.sum(points**2, axis=1, keepdims=True)
    return np.hstack([2 * points, 1 - squared]) / (1 + squared)


def _is_inside(points: np.ndarray, laue: str) -> np.ndarray:
    return np.all(_directions(points) @ sector_of(laue).normals.T >= 0, axis=1)


def _corners(laue: str) -> dict[str, tuple[float, ...]]:
    if laue in _CARTESIAN:
        return dict(_CARTESIAN[laue])
    return {_indices(corner, laue): tuple(corner) for corner in sector_of(laue).corners}


def _indices(direction: np.ndarray, laue: str) -> str:
    """Spell a corner as [uvw], or as [uvtw]. None of them depends on the cell's lengths."""
    if laue in _HEXAGONAL:
        a_axes = np.radians([0, 120, 240])
        basal = direction[0] * np.cos(a_axes) + direction[1] * np.sin(a_axes)
        direction = np.append(basal, direction[2])
    sizes = np.abs(direction)
    numbers = np.rint(direction / sizes[sizes > 1e-6].min()).astype(int)
    digits = "".join(rf"\bar{{{-n}}}" if n < 0 else str(n) for n in numbers)
    return f"$[{digits}]$"
