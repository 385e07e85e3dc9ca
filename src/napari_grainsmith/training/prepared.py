"""The measured sections, checked and prepared, and a model's score on their held-out quarters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.simulate import cut_labels
from napari_grainsmith.sections import descriptors
from napari_grainsmith.sections.contour import Contour
from napari_grainsmith.sections.descriptors import ks_distance
from napari_grainsmith.sections.gaps import Gaps, at_working_resolution, smoothed
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import at_heights
from napari_grainsmith.sections.statistics import GrainShapes

# Judgements. With fewer grains, in a section or in all, 20 statistics are mostly noise.
FEWEST_GRAINS = 10
FEWEST_IN_ALL = 30
# A judgement: ten times the largest benchmarked section. More suggests noise taken for grains.
MOST_GRAINS = 30_000
# Judgements, in pixels: a narrower grain shows no shape at all, and a coarse one a rough shape.
_NARROWEST_GRAIN = 2.5
_COARSE_GRAIN = 4.0
# A judgement: fewer leave only a few dozen grains in the core.
_ENOUGH_GRAINS = 500
# A judgement: nearer the centre than this many grain sizes, every grain is needed for training.
_NEVER_HELD_OUT = 2.5

SCORED_DESCRIPTORS = ("area_um2", "axis_ratio", "angle_deg")
# Judgements that trade time for noise. Chance gives 2,000 grains a KS distance of about 0.02.
_SIMULATED_GRAINS = 2000
_MOST_REPEATS = 10
# A judgement: fewer held-out grains make no distribution, so all grains are scored instead.
_FEWEST_HELD_OUT = 3


@dataclass(frozen=True, eq=False)
class PreparedSection:
    """One section at the working resolution.

    ``section`` still has its gaps. ``grain_size`` is in µm. The networks never see the quarter
    that starts at the polar angle ``held_out_from``.
    """

    section: Section
    gaps: Gaps
    contour: Contour
    counting_rule: descriptors.CountingRule
    grain_size: float
    held_out_from: float

    @property
    def height(self) -> float:
        return abs(self.section.height or 0.0)

    @cached_property
    def shapes(self) -> GrainShapes:
        return self.shapes_of(self.section.labels)

    @cached_property
    def angles(self) -> np.ndarray:
        """The angle to the radius (α) of each comparable grain."""
        return self.measure(self.section.labels)["angle_deg"].to_numpy()

    @property
    def is_flat(self) -> bool:
        return descriptors.is_flat(self.angles)

    @property
    def reach(self) -> float:
        """How far from the centre the grains lie, in µm."""
        points = self.section.corner + self.section.pixel_size * np.argwhere(self.section.labels)
        # The tips of a few protruding grains say nothing about the architecture out there.
        return float(np.quantile(np.hypot(*points.T), 0.99))

    def at_height(self, height: float) -> "PreparedSection":
        """Place the cut. One that states this very distance keeps its side."""
        return replace(self, section=at_heights([self.section], [height])[0])

    def measure(self, labels: np.ndarray) -> pd.DataFrame:
        """Fill the gaps of labels on this section's pixels, and measure the comparable grains."""
        table = descriptors.comparable_grains(
            replace(self.section, labels=self.gaps.fill(labels)), self.counting_rule
        )
        centres = table[["centre_y_um", "centre_x_um"]].to_numpy()
        return table.assign(
            radius_um=np.hypot(table["distance_um"], self.height),
            held_out=self.is_held_out(centres),
            scored=table["distance_um"] > _NEVER_HELD_OUT * self.grain_size,
        )

    def shapes_of(self, labels: np.ndarray) -> GrainShapes:
        """Measure labels on this section's pixels for the joint statistics."""
        return GrainShapes.of(smoothed(self.gaps.fill(labels).astype(np.uint32)), self.section)

    def is_held_out(self, points: np.ndarray) -> np.ndarray:
        """Tell which points, (y, x) in µm from the centre, lie in the held-out quarter."""
        angle = (np.arctan2(points[..., 0], points[..., 1]) - self.held_out_from) % (2 * np.pi)
        far_enough = np.linalg.norm(points, axis=-1) > _NEVER_HELD_OUT * self.grain_size
        return (angle < np.pi / 2) & far_enough

    def simulate(
        self,
        model: GrainModel,
        rng: np.random.Generator,
        height: float | None = None,
        beyond: float = np.inf,
    ) -> np.ndarray:
        """Cut the model like this section, with gaps like its own."""
        height = self.height if height is None else height
        labels = cut_labels(model, self.section, self.contour, height, rng, beyond)
        return self.gaps.imitate(labels, rng)


def prepare_sections(sections: Sequence[Section]) -> list[PreparedSection]:
    """Check the sections, and prepare each."""
    counts = [np.count_nonzero(np.unique(section.labels)) for section in sections]
    # A small cut near the pole says much beside others, and little alone.
    fewest = FEWEST_GRAINS if sum(counts) >= FEWEST_IN_ALL else FEWEST_IN_ALL
    for section, count in zip(sections, counts, strict=True):
        if count < fewest:
            raise InputError(
                f"{section.name} has too few grains: {count}. A section needs {FEWEST_GRAINS}, "
                f"and all together {FEWEST_IN_ALL}. Give a label image with one number per grain, "
                "or a larger particle."
            )
        if count > MOST_GRAINS:
            raise InputError(
                f"{section.name} has {count} grains, and the limit is {MOST_GRAINS} a section. "
                "Check that it holds one particle, and that noise was not taken for grains."
            )
    prepared = [_prepare(section, index) for index, section in enumerate(sections)]
    if sum(counts) < _ENOUGH_GRAINS:
        warn(
            f"The data are few: {sum(counts)} grains, where {_ENOUGH_GRAINS} or more are "
            "wanted. The model is uncertain, most of all near the centre. Add sections."
        )
    return prepared


def _prepare(section: Section, index: int) -> PreparedSection:
    working = at_working_resolution(section)
    gaps = Gaps.of(working.labels)
    labels = gaps.fill(working.labels)
    width = descriptors.grain_width(labels)
    compact = np.median(np.sqrt(np.linalg.det(descriptors.grain_moments(labels).covariances)))
    # A disc's area is 4π times that root. Grey values taken for labels lie all over the image. The
    # factor of 5 is a judgement, which lets ragged grains pass.
    if 4 * np.pi * compact > 5 * np.pi / 4 * width**2:
        raise InputError(
            f"{section.name} does not look like one label per grain: each value is scattered over "
            "the image. Segment it first, or give the EBSD map itself."
        )
    if width < _NARROWEST_GRAIN:
        raise InputError(
            f"The grains of {section.name} are only {width:.1f} pixels across, too few to show "
            "their shape. Use a map with a finer step."
        )
    if width < _COARSE_GRAIN:
        warn(f"The grains of {section.name} are only {width:.1f} pixels across. Shapes are rough.")
    if section.cut_by_edge:
        warn(f"{section.name} runs off the edge of its map. Check its centre.")
    counting_rule = descriptors.counting_rule_for(labels)
    # Segmentation may have absorbed the small grains, and then the model's must not count either.
    counting_rule = replace(counting_rule, smallest=max(counting_rule.smallest, gaps.smallest))
    golden_angle = np.pi * (3 - np.sqrt(5))
    return PreparedSection(
        working,
        gaps,
        Contour.of(working),
        counting_rule,
        width * working.pixel_size,
        index * golden_angle,
    )


def held_out_scores(
    model: GrainModel, prepared: Sequence[PreparedSection], rng: np.random.Generator
) -> dict[str, float]:
    """Give each descriptor's distance, and their mean as the ``score``."""
    measured = pd.concat([item.measure(item.section.labels) for item in prepared])
    repeats = min(-(-_SIMULATED_GRAINS // max(len(measured), 1)), _MOST_REPEATS)
    simulated = pd.concat(
        [item.measure(item.simulate(model, rng)) for item in [*prepared] * repeats]
    )
    if measured["held_out"].sum() >= _FEWEST_HELD_OUT:
        measured, simulated = measured[measured["held_out"]], simulated[simulated["scored"]]
    distances = {
        f"ks_{name}": ks_distance(measured[name].to_numpy(), simulated[name].to_numpy())
        for name in SCORED_DESCRIPTORS
    }
    return {"score": float(np.mean([*distances.values()])), **distances}
