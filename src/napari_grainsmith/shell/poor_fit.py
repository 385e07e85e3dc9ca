"""The warning that a fitted model's shells are unlike the particles that it was fitted to."""

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.shell.distributions import IsotropicDistribution
from napari_grainsmith.shell.fit_record import Contrast, FitRecord, descriptor_title
from napari_grainsmith.shell.marginal import effective_count
from napari_grainsmith.shell.sample import ShapeSample
from napari_grainsmith.shell.settings import ShellSettings

# A judgement. In benchmarks/shell_models.py good fits to many particles stay under it.
_POOR_KS = 0.2
# Kolmogorov's distribution passes this once in 500, so once in 100 for one of five descriptors.
_BY_CHANCE = 1.86
# A judgement. Balls all have nearly one shape, so the least shift gives them a large distance.
_SAME_PERCENTILES = 0.03


def warn_of_poor_fit(record: FitRecord, sample: ShapeSample, settings: ShellSettings) -> None:
    """Warn where a descriptor's KS distance is large, and more than chance explains."""
    by_chance = _BY_CHANCE * np.sqrt(1 / effective_count(sample.weights) + 1 / record.draws)
    limit = max(_POOR_KS, by_chance)
    poor = [
        f"{item.ks:.2f} for the {_in_words(name, record.dimensions)}"
        for name, item in sorted(record.descriptors.items(), key=lambda named: -named[1].ks)
        if item.ks > limit and not _is_close(item)
    ]
    if poor:
        warn(
            f"The model fits these {sample.noun} poorly. The Kolmogorov-Smirnov (KS) distance is "
            f"{', '.join(poor)}, and a good fit stays under {limit:.2f}. The labels may hold "
            "fragments, joined particles or two populations of different shape. Look at them, and "
            "correct the segmentation or fit each population on its own. If they are right, the "
            f"model cannot make their shapes, as with flat faces.{_about(settings)}"
        )


def _about(settings: ShellSettings) -> str:
    if settings.law != IsotropicDistribution.name:
        return " Try `law='isotropic'` as well."
    return "" if settings.order is None else " A higher `order` may help as well."


def _in_words(name: str, dimensions: int) -> str:
    return descriptor_title(name, dimensions).removesuffix(" (µm)").lower()


def _is_close(item: Contrast) -> bool:
    return np.allclose(item.simulated_percentiles, item.measured_percentiles, _SAME_PERCENTILES, 0)
