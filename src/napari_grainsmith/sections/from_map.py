"""From an EBSD map to a section for each particle in it."""

import os
from dataclasses import asdict, fields, replace

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import NMC_LAUE, UNINDEXED, OrientationMap
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.ebsd.clusters import PhasedOrientations
from napari_grainsmith.ebsd.frame_check import is_in_other_frame
from napari_grainsmith.ebsd.grains import Grains, find_grains, renumbered
from napari_grainsmith.ebsd.pseudo_symmetry import pseudo_symmetries
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.ebsd.sites import ScanSites, sites_of
from napari_grainsmith.ebsd.voids import resin_like
from napari_grainsmith.io.ebsd.assemble import Overrides
from napari_grainsmith.io.ebsd.frames import X_ALONG_A, X_ALONG_A_STAR
from napari_grainsmith.io.ebsd.phases import with_symmetry
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import input_record
from napari_grainsmith.sections.files import KIND, require_changes_output, write_numbered
from napari_grainsmith.sections.indexing import (
    warn_if_badly_indexed,
    warn_of_speckle,
    warn_of_twins,
    with_indexing,
)
from napari_grainsmith.sections.outline import occupied_box
from napari_grainsmith.sections.particles import (
    LEAST_GRAINS,
    centred_on_largest,
    split_particles,
    warn_if_centre_is_uncertain,
)
from napari_grainsmith.sections.pores import with_pores
from napari_grainsmith.sections.section import QUATERNION_COLUMNS, Section, orientations_by_label

# A judgement: a grain of fewer points is about three across, so its shape is that of the grid.
_FEW_POINTS_PER_GRAIN = 10


def segment_ebsd(
    map: OrientationMap | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    settings: EbsdSettings | None = None,
    *,
    changes: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> list[Section]:
    """Divide an EBSD map into grains, and find its particles.

    Parameters
    ----------
    map
        A map, or its file. A file of several scans gives the sections of each in turn.
    output
        A TIFF for the labels, such as ``grains.tif``. ``grains.csv`` and ``grains.json`` go beside
        it, and further particles to ``grains_2.tif`` and so on. None writes nothing.
    settings
        The tolerance, the smallest grain and the rest.
    changes
        A TIFF for the points that were filled or corrected, with the values of
        ``Section.changes``. A file's further scans go to ``changes_2.tif`` and so on.
    progress
        Called with the stage and the share done.

    Returns
    -------
    list of Section
        One for each particle, largest first. Each image covers the whole map.

    Notes
    -----
    Two points belong to one grain if they have the same phase and a disorientation under the
    tolerance, and are neighbours or face each other across a narrow gap. Gaps are filled, but
    pores and cracks are not. Speckle due to pseudo-symmetry is corrected, and twins stay. A
    particle is a cluster of 10 grains or more. Each section's ``provenance["indexing"]`` gives its
    hit rate, and ``pores`` marks its pores.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> with open("map.csv", "w") as file:  # a synthetic map of two grains, 30° apart
    ...     print("x (nm), y (nm), phi1 (deg), Phi (deg), phi2 (deg)", file=file)
    ...     for y in range(0, 300, 50):
    ...         for x in range(0, 400, 50):
    ...             print(x, y, 0, 10 if x < 200 else 40, 0, sep=", ", file=file)
    >>> settings = grainsmith.EbsdSettings(symmetry="-3m", whole_map=True)
    >>> (section,) = grainsmith.segment_ebsd("map.csv", settings=settings)
    >>> section.pixel_size, grainsmith.grain_table(section)["points"].tolist()
    (0.05, [24, 24])
    """
    if not isinstance(map, OrientationMap | str | os.PathLike):
        raise InputError(
            f"`map` must be one map or its file, not a {type(map).__name__}. Choose one from the "
            "list that read_maps gives."
        )
    settings = settings or EbsdSettings()
    if output is not None:
        require_output(KIND, output, [map])
    if changes is not None:
        require_changes_output(changes, map)
    progress("Reading the map", 0.0)
    scans = _scans(map, settings)
    sections: list[Section] = []
    for index, scan in enumerate(scans):
        share = part_of(part_of(progress, 0.2, 0.95), index / len(scans), (index + 1) / len(scans))
        found = _sections_of(scan, settings, share)
        if not found and len(scans) > 1:
            warn(f"{scan.name} shows no particle, and is left out.")
        sections += found
    if not sections:
        raise _nothing_found(scans[0].name, settings)
    if output is not None or changes is not None:
        progress("Writing", 0.95)
        sections = write_numbered(sections, output, changes, map)
    progress("Grains found", 1.0)
    return sections


def _scans(
    source: OrientationMap | str | os.PathLike[str], settings: EbsdSettings
) -> list[OrientationMap]:
    given = Overrides(**{key.name: getattr(settings, key.name) for key in fields(Overrides)})
    if not isinstance(source, OrientationMap):
        return read_maps(source, **asdict(given))
    if given.length_unit or given.angle_unit or given.map_version:
        raise InputError(
            f"{source.name} has been read already. Give units and a version when opening it."
        )
    frames = {"sample": given.sample_frame, "crystal": given.crystal_frame}
    for kind, frame in frames.items():
        if frame not in (None, source.frames.get(kind)):
            raise InputError(
                f"{source.name} was read in another {kind} frame than {frame}. "
                "Open its file again with that frame."
            )
    if given.symmetry is None:
        return [source]
    phases = with_symmetry(source.name, list(source.phases), given.symmetry)
    return [replace(source, phases=tuple(phases))]


def _sections_of(scan: OrientationMap, settings: EbsdSettings, progress: Progress) -> list[Section]:
    if not scan.indexed.any():
        return []
    sites = sites_of(scan)
    phased = PhasedOrientations(
        sites.at_sites(scan.orientations, np.nan),
        sites.at_sites(scan.phase, UNINDEXED),
        _laues(scan),
    )
    quality, confidence = (
        None if values is None else sites.at_sites(values.astype(np.float32), np.nan)
        for values in (scan.quality, scan.confidence)
    )
    grains = find_grains(sites.links, phased, quality, settings, part_of(progress, 0, 0.6))
    if not grains.labels.any():
        return []
    progress("Averaging orientations", 0.6)
    whole = _whole_section(scan, sites, grains, settings)
    progress("Finding particles", 0.8)
    if settings.whole_map:
        sections = [centred_on_largest(whole)]
    else:
        in_resin = resin_like(grains.measured, grains.void, quality, confidence)
        sections = split_particles(whole, in_resin, part_of(progress, 0.8, 1))
    indexed = sites.image(phased.phase != UNINDEXED, False)
    other_frame = X_ALONG_A if scan.frames.get("crystal") == X_ALONG_A_STAR else X_ALONG_A_STAR
    likely = other_frame if is_in_other_frame(sites.links, phased, settings.tolerance) else None
    assert whole.changes is not None
    if settings.keep_gaps:
        whole.changes[np.isin(whole.changes, (Change.FILLED, Change.REPLACED))] = Change.LEFT_EMPTY
    void = sites.image(grains.void, False) & (whole.labels == 0)
    for index, section in enumerate(sections):
        section = with_indexing(section, indexed, likely, grains.by_quality)
        section = with_pores(_own_grains(section), void)
        if settings.keep_gaps:
            section.labels[whole.changes == Change.LEFT_EMPTY] = 0
        sections[index] = section  # in place, since each is as large as the map
    sections = _placed_by_user(sections, settings)
    for section in sections:
        if not settings.whole_map and section.centre != (settings.centre_y, settings.centre_x):
            warn_if_centre_is_uncertain(section)
        warn_if_badly_indexed(section)
        _warn_if_coarse(section)
    rotations = [one for laue in dict.fromkeys(phased.laues) for one in pseudo_symmetries(laue)]
    if sections and rotations:
        warn_of_speckle(scan.name, sections, rotations)
        warn_of_twins(scan.name, grains.twins, int(grains.labels.max()), rotations)
    return sections


def _laues(scan: OrientationMap) -> list[str]:
    for index, phase in enumerate(scan.phases):
        if phase.laue is None and np.any(scan.phase == index):
            raise InputError(
                f"{scan.name} states no crystal symmetry for {phase.name}. Give its Laue class "
                f"with `symmetry`: for NMC, `symmetry='{NMC_LAUE}'`."
            )
    return [phase.laue or NMC_LAUE for phase in scan.phases]


def _whole_section(
    scan: OrientationMap, sites: ScanSites, grains: Grains, settings: EbsdSettings
) -> Section:
    phased = grains.phased
    means, spreads = phased.means(grains.measured)
    measurements = pd.DataFrame(
        {
            "phase": np.array([phase.name for phase in scan.phases])[means.phase],
            "laue": np.array(phased.laues)[means.phase],
            "points": np.bincount(grains.measured),
            "spread_deg": spreads,
            **dict(zip(QUATERNION_COLUMNS, means.orientations.T, strict=True)),
        }
    )
    measured = phased.orientations.astype(np.float32)
    measured[grains.measured == 0] = np.nan
    return Section(
        sites.image(grains.labels.astype(label_dtype(len(measurements)))),
        sites.pixel_size,
        sites.origin,
        sites.origin,
        frames=scan.frames,
        name=scan.name,
        path=scan.path,
        measurements=measurements.iloc[1:],
        pixel_orientations=sites.image(measured, np.nan),
        changes=sites.image(grains.changes),
        provenance={
            "inputs": [input_record(scan.name, scan.path, scan.x, scan.y, scan.orientations)],
            "settings": asdict(settings),
        },
    )


def _own_grains(section: Section) -> Section:
    """Number a particle's grains from 1, and keep only their measurements."""
    assert section.measurements is not None
    box = occupied_box(section.labels)
    numbers = np.flatnonzero(np.bincount(section.labels[box].ravel())[1:]) + 1
    labels = np.zeros(section.labels.shape, label_dtype(len(numbers)))
    labels[box] = renumbered(section.labels[box])
    table = section.measurements.loc[numbers].set_axis(
        pd.RangeIndex(1, len(numbers) + 1, name="label")
    )
    laue = str(table.groupby("laue")["points"].sum().idxmax())
    orientations = orientations_by_label(table, laue, len(numbers))
    return replace(section, labels=labels, measurements=table, orientations=orientations, laue=laue)


def _placed_by_user(sections: list[Section], settings: EbsdSettings) -> list[Section]:
    """Apply a given centre and height to the particle nearest that centre, or to the largest."""
    if not sections:
        return sections
    chosen = 0
    if settings.centre_y is not None and settings.centre_x is not None:
        centre = (settings.centre_y, settings.centre_x)
        offsets = np.linalg.norm([np.subtract(one.centre, centre) for one in sections], axis=1)
        chosen = int(offsets.argmin())
        section = sections[chosen]
        # A judgement: the root of the area is 1.8 radii, so this is far beyond any outline.
        if offsets[chosen] > 2 * section.pixel_size * np.sqrt(np.count_nonzero(section.labels)):
            warn(f"The given centre lies far outside {section.name}. Check that it is in µm.")
        sections[chosen] = replace(section, centre=centre, cut_by_edge=False)
    if settings.cut_height is not None:
        sections[chosen] = replace(sections[chosen], height=settings.cut_height)
        if len(sections) > 1:
            warn(f"The cut height is applied to particle {chosen + 1} of {len(sections)} alone.")
    return sections


def _warn_if_coarse(section: Section) -> None:
    assert section.measurements is not None
    typical = section.measurements["points"].mean()
    if typical < _FEW_POINTS_PER_GRAIN:
        warn(
            f"The grains of {section.name} have {typical:.1f} points on average: too few to show "
            "their shapes. They may be noise. Check the symmetry, or scan with a finer step."
        )


def _nothing_found(name: str, settings: EbsdSettings) -> InputError:
    if settings.whole_map:
        return InputError(
            f"{name} has no grain of {settings.min_size} points or more. Check that it is indexed "
            "and that the symmetry is right, or try a larger `tolerance` or a smaller `min_size`."
        )
    return InputError(
        f"{name} shows no particle of {LEAST_GRAINS} grains or more. Check that it is indexed and "
        "that the symmetry is right, or use `whole_map=True` to keep every grain."
    )
