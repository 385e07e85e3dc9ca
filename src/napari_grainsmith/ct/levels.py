"""What the grey levels tell: the two phases' levels and drift, the noise, and which is solid."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.ct.boxes import Box, spanned
from napari_grainsmith.ct.overview import CoarseGrid, GreyOverview
from napari_grainsmith.ct.smoothing import axis_sigmas, blurred

# Judgements, of time against precision: the histogram's bins, the points and rounds that fit a
# level's ten coefficients, and the knots between which it is interpolated along each axis.
_BINS = 512
_FITTED_POINTS = 40_000
_ROUNDS = 6
_KNOTS = 17
# Over the contrast. A judgement: a weaker drift hardly moves a surface, and may be a false trend.
_LEAST_DRIFT = 0.12
# Pure noise has a clarity of 2/π and a contrast to noise of about 1.3. The margins are judgements.
_LEAST_CLARITY = 0.66
_LEAST_CONTRAST_TO_NOISE = 2.5
# A judgement: a region is peeled off only if that reveals clearly more surface.
_MORE_SURFACE = 1.3
# A row crosses a pillar's side or a collector twice. A surface that it crosses more often than the
# first number is the particles' own, unless its inside has the second's share of its contrast.
# Judgements, which keep particles of different grey levels from passing for solid and pore.
_MOST_CROSSINGS = 3
_LEAST_INNER_CONTRAST = 0.7
_EXPONENTS = np.array([e for e in itertools.product(range(3), repeat=3) if sum(e) <= 2])
# A judgement: a box that holds several particles, and in which every trial blur is quick.
CLOSEUP_VOXELS = 80**3
_BLURS = (0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4, 1.6, 1.8, 2.0, 2.4, 3.0)
# Over the contrast. The threshold is then six standard deviations from either level. A judgement:
# less needs a blur that closes necks, and more leaves specks.
_NOISE_LEFT = 0.085
_CRACK_FREE = 0.25  # a judgement: even in a shattered particle, so many pairs miss every crack
# In voxels. Judgements: noise is hardly correlated over the first, and the second hides the steps
# of a digital surface.
_LAG = 4
_SHAPE_BLUR = 1.5
# A judgement: most particles are bright, so dark ones need this many times as many domes.
_CLEAR_MAJORITY = 2.0


@dataclass(frozen=True, eq=False)
class Levels:
    """The dark and the bright phase's level at evenly spaced knots, or at one for all."""

    dark: np.ndarray
    bright: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def about(cls, threshold: float, values: np.ndarray, shape: tuple[int, ...]) -> "Levels":
        """Make levels whose middle is one given threshold."""
        half = class_contrast(values, threshold) / 2
        return cls(
            np.full((1, 1, 1), threshold - half), np.full((1, 1, 1), threshold + half), shape
        )

    @property
    def middle(self) -> np.ndarray:
        return (self.dark + self.bright) / 2

    @property
    def contrast(self) -> float:
        return float(np.median(self.bright - self.dark))

    def threshold_in(self, box: Box) -> np.ndarray:
        """Give the threshold in a box, as an array that broadcasts to it."""
        return self._at(self.middle, [np.arange(span.start, span.stop) for span in box])

    def scaled(self, values: np.ndarray, grid: CoarseGrid) -> np.ndarray:
        """Scale a grid's values so that the dark phase is 0 and the bright one 1."""
        positions = [grid.positions(axis) for axis in range(3)]
        dark, bright = self._at(self.dark, positions), self._at(self.bright, positions)
        return (values - dark) / (bright - dark)

    def _at(self, knots: np.ndarray, positions: list[np.ndarray]) -> np.ndarray:
        field = knots.astype(np.float32)
        for axis in range(3) if knots.size > 1 else ():
            place = positions[axis] * (_KNOTS - 1) / max(self.shape[axis] - 1, 1)
            below = np.minimum(place.astype(int), _KNOTS - 2)
            share = np.expand_dims((place - below).astype(np.float32), tuple(range(1, 3 - axis)))
            low = field.take(below, axis)
            field = low + share * (field.take(below + 1, axis) - low)
        return field


def otsu(values: np.ndarray) -> float:
    """Give Otsu's threshold. A few hot voxels do not coarsen the histogram."""
    low, high = np.quantile(values[:: len(values) // 200_000 + 1], [1e-4, 1 - 1e-4])
    if high - low <= 1e-6 * abs(high):
        low, high = values.min(), values.max()
    if high - low <= 1e-6 * abs(high):
        return float(high)
    counts, edges = np.histogram((values.clip(low, high) - low) / (high - low), _BINS, (0, 1))
    below = np.cumsum(counts / counts.sum())
    moment = np.cumsum(counts / counts.sum() * (edges[:-1] + edges[1:]) / 2)
    between = (moment[-1] * below - moment) ** 2 / np.maximum(below * (1 - below), 1e-12)
    return float(low + (high - low) * edges[1 + np.argmax(between[:-1])])


def class_contrast(values: np.ndarray, threshold: float) -> float:
    """Give the distance between the means above and below a threshold, or 0 if one is empty."""
    above = values > threshold
    return float(values[above].mean() - values[~above].mean()) if 0 < above.mean() < 1 else 0.0


def shows_two_phases(overview: GreyOverview, where: np.ndarray) -> bool:
    """Tell whether the grey levels part into two classes more clearly than noise would."""
    values = overview.values[where]
    if _clarity(values) > _LEAST_CLARITY:
        return True
    # A rare phase leaves the histogram nearly normal, but stands far out of the noise.
    steps = np.abs(overview.nearby[:, where] - values)
    noise = np.quantile(steps, 0.25) / 0.32  # a quarter of normal noise lies within 0.32 σ
    return bool(class_contrast(values, otsu(values)) > _LEAST_CONTRAST_TO_NOISE * noise)


def _clarity(values: np.ndarray) -> float:
    """Give the share of the variance that lies between Otsu's two classes."""
    threshold = otsu(values)
    between = (values > threshold).var() * class_contrast(values, threshold) ** 2
    return float(between / values.var()) if between else 0.0


def textured_part(overview: GreyOverview) -> np.ndarray:
    """Peel off plain regions, such as air or a collector, that would draw the threshold away.

    The electrode's own threshold is the one that reveals the most surface.
    """
    inside = np.ones(overview.values.shape, bool)
    for _ in range(3):
        threshold = otsu(overview.values[inside])
        to_beat = _MORE_SURFACE * _surface(overview, inside, threshold)
        above = overview.values > threshold
        least_contrast = 0.0
        if _crossings_per_line(above, inside) > _MOST_CROSSINGS:
            least_contrast = _LEAST_INNER_CONTRAST * class_contrast(
                overview.values[inside], threshold
            )
        best = None
        for side in (above, ~above):
            part = ndimage.binary_erosion(side & inside, border_value=1)
            # A judgement: a smaller part has too few points for a threshold of its own.
            if part.sum() < 0.02 * part.size:
                continue
            values = overview.values[part]
            surface = _surface(overview, part, own := otsu(values))
            is_distinct = class_contrast(values, own) >= least_contrast
            if surface > to_beat and is_distinct and shows_two_phases(overview, part):
                best, to_beat = part, surface
        if best is None:
            break
        inside = best
    return inside


def _crossings_per_line(mask: np.ndarray, where: np.ndarray) -> float:
    """Give how often a row of the grid crosses the mask's surface, on average."""
    crossed = (mask[..., 1:] != mask[..., :-1]) & where[..., 1:] & where[..., :-1]
    return float(crossed.sum() / where.any(axis=2).sum())


def _surface(overview: GreyOverview, where: np.ndarray, threshold: float) -> int:
    crossed = (overview.nearby > threshold) != (overview.values > threshold)
    return int(np.count_nonzero(crossed & where))


def fit_levels(overview: GreyOverview, inside: np.ndarray, grid: CoarseGrid) -> Levels:
    """Fit each phase's level as a quadratic in z, y and x, which covers ramps and cupping."""
    points = np.flatnonzero(inside)
    points = np.random.default_rng(0).choice(points, min(len(points), _FITTED_POINTS), False)
    values = overview.values.ravel()[points].astype(float)
    slope = np.abs(overview.nearby.reshape(2, -1)[:, points] - values).sum(axis=0)
    cells = np.unravel_index(points, inside.shape)
    places = [grid.positions(n)[cells[n]] / max(grid.shape[n] - 1, 1) for n in range(3)]
    terms = _terms(np.stack(places, axis=1))

    is_bright = _first_split(values, terms)
    if is_bright is None:  # a rare phase, for which a trend's rest would be split at its noise
        is_bright = values > otsu(overview.values[inside])
    if not 0 < is_bright.mean() < 1:
        return Levels.about(otsu(values), values, grid.shape)
    even = [
        np.full((1, 1, 1), np.median(values[side & (slope <= np.median(slope[side]))]))
        for side in (~is_bright, is_bright)
    ]
    for _ in range(_ROUNDS):
        fits = [_level(values[side], terms[side], slope[side]) for side in (~is_bright, is_bright)]
        dark, bright = (
            _held(terms @ fit, terms[side] @ fit)
            for side, fit in zip((~is_bright, is_bright), fits, strict=True)
        )
        split = values > (dark + bright) / 2
        if not 0 < split.mean() < 1:
            break
        is_bright = split

    knots = _terms(np.indices((_KNOTS,) * 3).reshape(3, -1).T / (_KNOTS - 1))
    seen = [terms[side] @ fit for side, fit in zip((~is_bright, is_bright), fits, strict=True)]
    dark, bright = (
        _held(knots @ fit, level).reshape((_KNOTS,) * 3)
        for fit, level in zip(fits, seen, strict=True)
    )
    usual = [np.full((1, 1, 1), np.median(level)) for level in seen]
    contrast = (usual[1] - usual[0]).item()
    drift = np.ptp(np.quantile((terms @ (fits[0] + fits[1]))[is_bright] / 2, [0.02, 0.98]))
    if drift < _LEAST_DRIFT * contrast:
        return Levels(usual[0], usual[1], grid.shape)
    # The cracks of one large particle can pass for a drift, which then parts the phases no better.
    if _clarity(values - terms @ (fits[0] + fits[1]) / 2) < _clarity(values):
        return Levels(even[0], even[1], grid.shape)
    # A judgement: where the two fits come close, a quarter of the usual contrast is kept.
    return Levels(dark, np.maximum(bright, dark + abs(contrast) / 4), grid.shape)


def _held(level: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Beyond the places where a phase was seen, hold its level and do not extrapolate."""
    return level.clip(seen.min(), seen.max())


def _terms(places: np.ndarray) -> np.ndarray:
    return np.prod((2 * places[:, None] - 1) ** _EXPONENTS, axis=2)


def _first_split(values: np.ndarray, terms: np.ndarray) -> np.ndarray | None:
    """Take off no trend, a ramp or a bowl, whichever leaves the two clearest classes, if any."""
    trends = [terms[:, _EXPONENTS.sum(axis=1) <= degree] for degree in range(3)]
    rest = max((values - used @ np.linalg.lstsq(used, values)[0] for used in trends), key=_clarity)
    return rest > otsu(rest) if _clarity(rest) > _LEAST_CLARITY else None


def _level(values: np.ndarray, terms: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Fit one phase's level to its flatter half, which leaves out the blurred edges."""
    used = is_flat = slope <= np.median(slope)
    centre = np.median(values[used])
    for _ in range(3):
        # The ridge holds the level still along axes where the phase hardly extends.
        normal = terms[used].T @ terms[used] + 1e-4 * used.sum() * np.eye(terms.shape[1])
        fit = np.linalg.solve(normal, terms[used].T @ (values[used] - centre))
        miss = np.abs(values - centre - terms @ fit)
        # Three median misses are two standard deviations of normal noise.
        used = is_flat & (miss <= 3 * np.median(miss[is_flat]))
    fit[0] += centre
    return fit


def busiest_point(mask: np.ndarray, inside: np.ndarray, grid: CoarseGrid) -> tuple[int, ...]:
    """Find the grid point with the most surface around it."""
    edges = (mask != np.roll(mask, 1, axis=2)) & inside
    size = -(-grid.cube_of(CLOSEUP_VOXELS) // grid.steps)
    around = ndimage.uniform_filter(edges.astype(np.float32), size, mode="constant")
    return tuple(map(int, np.unravel_index(np.argmax(around), mask.shape)))


def choose_blur(scaled: np.ndarray, spacing: np.ndarray) -> tuple[float, float]:
    """Give the least blur that quiets the noise, and the noise before it.

    ``scaled`` has its threshold at 0, a contrast of 1 and positive particles. The noise is measured
    after each trial blur, since that of a reconstruction is not white.
    """
    depth = distance_map(blurred(scaled, axis_sigmas(1.5, spacing)) > 0, spacing / spacing.min())
    pair_depth = np.minimum(depth[..., _LAG:], depth[..., :-_LAG])
    if not pair_depth.any():
        return 0.0, 0.0
    # A judgement: the deepest 15 % of the solid are clear of edges, and still many voxels.
    deep = pair_depth >= np.quantile(pair_depth[pair_depth > 0], 0.85)
    noises: list[float] = []
    for blur in _BLURS:
        smooth = blurred(scaled, axis_sigmas(blur, spacing))
        one, other = smooth[..., _LAG:][deep], smooth[..., :-_LAG][deep]
        # Cracks only darken. In normal noise a pair's sum says nothing of its difference.
        steps = (one - other)[one + other >= np.quantile(one + other, 1 - _CRACK_FREE)]
        # Half of a normal distribution lies within 0.6745 σ, and a difference has √2 times the σ.
        noises.append(float(np.median(np.abs(steps))) / (0.6745 * np.sqrt(2)))
        # Once it rises again, it is the particles' edges that are measured.
        if noises[-1] <= _NOISE_LEFT or (blur > 1 and noises[-1] > noises[-2]):
            break
    return _BLURS[int(np.argmin(noises))], noises[0]


def is_inside_out(mask: np.ndarray, spacing: np.ndarray) -> bool:
    """Tell whether the particles are clearly the rest, and not the mask.

    Most of a packing's surface is domes on the particles. Necks are saddles, and do not count.
    """
    sides = mask.shape[spanned(mask.shape)]
    if min(sides) < 2 * _LAG:
        return False
    smooth = blurred(mask, axis_sigmas(_SHAPE_BLUR, spacing)).reshape(sides)
    at = np.nonzero(np.abs(smooth[(slice(2, -2),) * smooth.ndim] - 0.5) < 0.1)
    at = tuple(index + 2 for index in at)
    slopes = np.gradient(smooth)
    normal = np.stack([slope[at] for slope in slopes], axis=1)
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-12)
    hessian = np.array([[each[at] for each in np.gradient(slope)] for slope in slopes]).T
    along = np.eye(smooth.ndim) - normal[:, :, None] * normal[:, None, :]
    bending = along @ hessian @ along
    mean = np.trace(bending, axis1=1, axis2=2)
    # Both curvatures have one sign, and the smaller is over 0.27 of the larger: a judgement.
    is_dome = mean**2 > 0.75 * (smooth.ndim - 1) * (bending**2).sum(axis=(1, 2))
    return bool(np.sum(is_dome & (mean > 0)) > _CLEAR_MAJORITY * np.sum(is_dome & (mean < 0)) + 20)
