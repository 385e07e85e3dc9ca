"""Figures of a grain model against measured sections. None of them needs pyplot."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from skimage.segmentation import find_boundaries

from napari_grainsmith.report.grain_comparison import (
    ALIGNED_DEGREES,
    SHAPE_DESCRIPTORS,
    GrainComparison,
)
from napari_grainsmith.report.grain_samples import TITLES
from napari_grainsmith.report.panels import MEASURED, SIMULATED, legend_above, panels
from napari_grainsmith.sections.descriptors import angle_density, section_descriptors
from napari_grainsmith.sections.section import Section
from napari_grainsmith.shell.fit_record import rounded

# Judgements of what fits across the page.
_SHOWN_SECTIONS = 3
_BINS = 24
_PICTURE_PIXELS = 160  # half the width of napari's dock
_DEGREES = np.arange(91)  # where `angle_density` gives its values

_Values = Mapping[str, Any]


def grain_figures(comparison: GrainComparison) -> dict[str, Figure]:
    """Draw every figure, by title."""
    values = plotted_values(comparison)
    return {
        "Measured and generated sections": _sections_figure(comparison),
        "Distributions": _distribution_figure(values),
        "From core to rim": _profile_figure(values),
        "α against the height of the cut": _height_figure(values),
    }


def plotted_values(comparison: GrainComparison) -> dict[str, Any]:
    """Give the plain values behind the figures, with a small picture of the first section."""
    document, first = comparison.document, comparison.prepared[0]
    return {
        "distributions": {name: _distribution(comparison, name) for name in comparison.measured},
        "profiles": {
            name: profile
            for name, profile in document["profiles"].items()
            if name in (*SHAPE_DESCRIPTORS, "c_axis_deg")
        },
        "densities": [
            [float(height), rounded(angle_density(angles)[1])]
            for height, angles in comparison.angles_by_height.items()
        ],
        "shares": {
            source: [[float(one["height_um"]), one["aligned_share"]] for one in document[key]]
            for source, key in (("simulated", "angle_by_height"), ("measured", "inputs"))
        },
        "picture": _packed(
            [first.gaps.fill(labels) for labels in (first.section.labels, comparison.generated[0])]
        ),
    }


def single_panels(values: _Values) -> dict[str, Callable[[Axes], None]]:
    """Give what draws each panel of `plotted_values` on axes of its own, by title."""
    return {
        **{
            TITLES[name]: partial(_draw_distribution, values, name)
            for name in values["distributions"]
        },
        **{
            f"Core to rim: {TITLES[name]}": partial(_draw_profile, values, name)
            for name in values["profiles"]
        },
        "Angle to the radius, by height": partial(_draw_densities, values),
        "Aligned grains, by height": partial(_draw_shares, values),
        "Measured and generated section": partial(_draw_picture, values["picture"]),
    }


def _packed(images: Sequence[np.ndarray]) -> dict[str, Any]:
    """Put label images side by side, coarser and with few numbers, to take little room."""
    step = -(-max(images[0].shape) // _PICTURE_PIXELS)
    joined = np.hstack([np.pad(image[::step, ::step], 2) for image in images])
    pixels = np.where(joined > 0, joined % 255 + 1, 0).astype(np.uint8)
    return {"rows": len(pixels), "pixels": b64encode(zlib.compress(pixels.tobytes())).decode()}


def _draw_picture(picture: _Values, axes: Axes) -> None:
    content = zlib.decompressobj().decompress(b64decode(picture["pixels"]), 4 * _PICTURE_PIXELS**2)
    colours = np.random.default_rng(0).uniform(0.2, 0.95, (256, 4))
    colours[:, 3], colours[0, 3] = 1, 0
    axes.imshow(colours[np.frombuffer(content, np.uint8).reshape(picture["rows"], -1)])
    axes.set_axis_off()
    for place, title in ((0.25, "Measured"), (0.75, "Generated")):
        axes.text(place, 1.01, title, ha="center", va="bottom", transform=axes.transAxes)


def _sections_figure(comparison: GrainComparison) -> Figure:
    count = min(len(comparison.prepared), _SHOWN_SECTIONS)
    figure = Figure(figsize=(9, 5.8 if count > 1 else 4), layout="constrained")
    grid = figure.subplots(2, count) if count > 1 else figure.subplots(1, 2)[:, None]
    for index, item in enumerate(comparison.prepared[:count]):
        images = {"measured": item.section.labels, "generated": comparison.generated[index]}
        for axes, (title, labels) in zip(grid[:, index], images.items(), strict=True):
            section = item.section
            _draw_section(
                axes, Section(item.gaps.fill(labels), section.pixel_size, tuple(-section.corner))
            )
            axes.set_title(f"{title} {index + 1}", fontsize="medium")
    key = grid[0, 0].images[0]
    figure.colorbar(key, ax=grid, label=TITLES["angle_deg"], ticks=[0, 30, 60, 90], shrink=0.6)
    return figure


def _draw_section(axes: Axes, section: Section) -> None:
    table = section_descriptors(section)
    angles = np.full(int(section.labels.max()) + 1, np.nan)
    angles[table["label"]] = table["angle_deg"]
    # Enlarged, so that the boundaries are thinner than a pixel.
    zoom = int(np.clip(600 // max(section.labels.shape), 1, 4))
    labels = section.labels.repeat(zoom, axis=0).repeat(zoom, axis=1)
    image = np.where(find_boundaries(labels, mode="inner"), np.nan, angles[labels])
    top, left = section.corner - section.pixel_size / 2
    height, width = np.array(section.labels.shape) * section.pixel_size
    extent = (left, left + width, top + height, top)
    axes.imshow(image, cmap="viridis", vmin=0, vmax=90, extent=extent, interpolation="none")
    axes.plot(0, 0, "+", color="red")
    axes.set_xlabel("µm", labelpad=0)


def _distribution(comparison: GrainComparison, name: str) -> dict[str, list[float]]:
    """Give an angle's density at each degree, and any other descriptor's histogram."""
    samples = {"measured": comparison.measured, "simulated": comparison.simulated}
    values = {source: sample[name]["value"].to_numpy() for source, sample in samples.items()}
    if name.endswith("_deg"):
        return {source: rounded(angle_density(one)[1]) for source, one in values.items()}
    pixel = max(item.section.pixel_size for item in comparison.prepared)
    unit = {"area_um2": pixel**2, "chord_um": pixel, "neighbours": 1}.get(name)
    edges = _edges(np.concatenate([*values.values()]), unit)
    return {"edges": rounded(edges)} | {
        source: rounded(np.histogram(one, edges)[0] / max(len(one), 1))
        for source, one in values.items()
    }


def _distribution_figure(values: _Values) -> Figure:
    figure, all_axes = panels(len(values["distributions"]), columns=3)
    for axes, name in zip(all_axes, values["distributions"], strict=True):
        _draw_distribution(values, name, axes)
    legend_above(figure, all_axes[0])
    return figure


def _draw_distribution(values: _Values, name: str, axes: Axes) -> None:
    own = values["distributions"][name]
    if name.endswith("_deg"):
        axes.fill_between(_DEGREES, own["measured"], color=MEASURED, lw=0, label="measured")
        axes.plot(_DEGREES, own["simulated"], color=SIMULATED, label="simulated")
        axes.set(xlim=(0, 90), xticks=[0, 30, 60, 90])
    else:
        axes.stairs(own["measured"], own["edges"], fill=True, color=MEASURED, label="measured")
        axes.stairs(own["simulated"], own["edges"], color=SIMULATED, lw=1.5, label="simulated")
    axes.set(xlabel=TITLES[name], yticks=[], ylim=(0, None))
    axes.spines[["left", "top", "right"]].set_visible(False)


def _edges(values: np.ndarray, unit: float | None) -> np.ndarray:
    """Choose bins. Counted values get whole units in each, or the bars would beat."""
    low, high = values.min(), np.quantile(values, 0.99)
    if unit is None:
        return np.linspace(low, max(high, 1.1 * low), _BINS + 1)
    width = unit * max(1, round((high - low) / unit / _BINS))
    return np.arange(low - unit / 2, high + width + unit, width)


def _profile_figure(values: _Values) -> Figure:
    names = list(values["profiles"])
    figure, all_axes = panels(len(names), columns=3 if len(names) == 3 else 2)
    for axes, name in zip(all_axes, names, strict=True):
        _draw_profile(values, name, axes)
    legend_above(figure, all_axes[0])
    return figure


def _draw_profile(values: _Values, name: str, axes: Axes) -> None:
    profile = values["profiles"][name]
    radii = profile["radius_um"]
    for source, colour in (("measured", MEASURED), ("simulated", SIMULATED)):
        low, median, high = np.reshape(profile[source], (-1, 3)).T
        axes.fill_between(radii, low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(radii, median, ".-", color=colour, label=f"{source}: median and quartiles")
    axes.set(xlabel="Distance from the centre (µm)", ylabel=TITLES[name])
    axes.set(xlim=(0, None), ylim=(0, 90 if name.endswith("_deg") else None))
    axes.spines[["top", "right"]].set_visible(False)


def _height_figure(values: _Values) -> Figure:
    figure, (densities, shares) = panels(2, columns=2, scale=1.45)
    _draw_densities(values, densities)
    _draw_shares(values, shares)
    return figure


def _draw_densities(values: _Values, axes: Axes) -> None:
    # The scale's black end is left out, since a dark theme would hide it.
    colours = colormaps["copper"](np.linspace(0.35, 1, len(values["densities"])))
    for colour, (height, density) in zip(colours, values["densities"], strict=True):
        axes.plot(_DEGREES, density, color=colour, label=f"{height:.2g} µm")
    axes.set(xlabel=TITLES["angle_deg"], ylabel="Density (per degree)")
    axes.set(xlim=(0, 90), ylim=(0, None), xticks=[0, 30, 60, 90])
    if values["densities"]:
        axes.legend(frameon=False, fontsize="small", title="Simulated at a height of")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_shares(values: _Values, axes: Axes) -> None:
    for source, style, colour, label in (
        ("simulated", ".-", SIMULATED, "simulated"),
        ("measured", "o", MEASURED, "measured sections"),
    ):
        heights, aligned = np.reshape(values["shares"][source], (-1, 2)).T
        axes.plot(heights, 100 * aligned, style, color=colour, label=label)
    axes.axhline(100 * ALIGNED_DEGREES / 90, color="grey", ls=":", label="no alignment")
    axes.set(xlabel="Height of the cut (µm)", ylabel=f"Within {ALIGNED_DEGREES}° of the radius (%)")
    axes.set_ylim(0, 100)
    axes.legend(frameon=False, fontsize="small")
    axes.spines[["top", "right"]].set_visible(False)
