"""Sections that are plainly of another material, or have a wrong pixel size.

A fit bends to such a section: one whose pixels are too large passes for a large particle with a
coarse rim. So the suspects are judged by a fit that leaves them out.
"""

from dataclasses import replace

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.training.inference import Inference
from napari_grainsmith.training.solver import CLEAR_EVIDENCE

# A section is odd if its size, stretch or flatness is this many times the others', and as many
# standard errors away as chance gives once in 15,000 times.
_ODD_FACTORS, _ODD_ERRORS = np.log([1.25, 1.5, 1.6]), 4.0
_ODD_WORDS = (("large", "small"), ("long", "short"), ("flat", "thick"))
# Grains so many times as wide as the others' are odd, however unsure the cut's height is.
_ODD_WIDTH = np.log(1.6)
# In χ² over that of a section's simulations. Chance gives up to 4, through one giant grain.
_POOR_SECTION = 6.0


def warn_about_sections(inference: Inference) -> None:
    """Name the sections that are plainly unlike the others."""
    if len(inference.comparisons) < 2:
        return
    shapes = [one.evidence.shapes for one in inference.comparisons]
    # The height of a cut hardly changes its grains' width.
    widths = _less_the_usual(np.log([one.size**2 / one.length for one in shapes]))
    offsets, errors = _offsets(inference, ~_suspects(widths, inference.misfits))
    odd = ((np.abs(offsets) > _ODD_FACTORS) & (np.abs(offsets) > _ODD_ERRORS * errors)).all(axis=0)
    plain = np.abs(widths) > _ODD_WIDTH
    odd[plain, 0], offsets[0, plain, 0] = True, widths[plain]
    for one, offset, flags, misfit in zip(
        inference.comparisons, offsets[0], odd, inference.misfits, strict=True
    ):
        if flags.any():
            trait = int(flags.argmax())
            word = _ODD_WORDS[trait][int(offset[trait] < 0)]
            cause = f"its grains are about {np.exp(abs(offset[trait])):.1f} times as {word}"
        elif misfit > _POOR_SECTION * max(np.median(inference.misfits), 1):
            cause = "its grains' shapes fit no height"
        else:
            continue
        warn(
            f"{one.evidence.section.name} is unlike the other sections: {cause}. Check its pixel "
            "size, its centre and its height, and that it shows the same material. It is used, "
            "so leave it out if it does not belong."
        )


def _offsets(inference: Inference, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give (scalings, sections, traits) less the usual section's, and their standard errors."""
    whiteners = [own * keep for own, keep in zip(inference.problem.whiteners, kept, strict=True)]
    problem = replace(inference.problem, whiteners=whiteners)
    without = replace(inference, problem=problem, estimate=problem.best_of(inference.estimate))
    estimates = sorted(without.by_scaling(), key=lambda one: -one.log_evidence)
    # A section is ordinary if it is so under any scaling that is still possible.
    least = estimates[0].log_evidence - CLEAR_EVIDENCE
    shifts, variances = np.swapaxes(
        [inference.strict.shifts(one) for one in estimates if one.log_evidence > least], 0, 1
    )
    return np.array([_less_the_usual(own) for own in shifts]), np.sqrt(variances)


def _less_the_usual(values: np.ndarray) -> np.ndarray:
    # Of two sections, each is judged against the other.
    return (values - np.median(values, axis=0)) * (2 if len(values) == 2 else 1)


def _suspects(widths: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """Mark the quarter whose widths are least usual, and the one that fits worst."""
    suspects = np.zeros(len(widths), bool)
    suspects[np.argsort(-np.abs(widths))[: max(len(widths) // 4, 1)]] = True
    suspects[misfits.argmax()] |= len(widths) > 3
    return suspects
