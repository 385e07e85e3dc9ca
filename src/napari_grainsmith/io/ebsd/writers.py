"""Programs that write a vendor's format with the angles in frames of their own."""

import re
from collections.abc import Iterable

from napari_grainsmith.data.notices import warn
from napari_grainsmith.io.ebsd.frames import MAP_FRAME, X_ALONG_A, X_ALONG_A_STAR

MTEX, EMSOFT = "MTEX", "EMsoft"

# MTEX's export_ctf ends each phase with "Created from mtex", and its export_crc describes the map
# as "Exported from MTEX". The name alone is not enough, since it also stands in paths.
_BY_MTEX = re.compile(
    r"\b(?:(?:created|exported|written|generated|converted) (?:from|by|with|using)"
    r"|^\W{0,9}(?:author|operator)\W{1,9})[ ]?mtex\b",
    re.IGNORECASE,
)


def names_mtex(header: Iterable[str]) -> bool:
    """Tell whether a header says that MTEX wrote the file."""
    return any(map(_BY_MTEX.search, header))


def warn_of_mtex_sample_frame(source: str, frame: str) -> None:
    """MTEX writes the angles as it holds them, which depends on how its user imported them."""
    if frame == MAP_FRAME:
        advice = (
            "the map's frame already, so no vendor's frame is applied. If they are still as the "
            "instrument gave them, give its frame with `sample_frame`."
        )
    else:
        advice = (
            f"the {frame} frame, into which MTEX converts this format. Check that on a known "
            "texture, and give `sample_frame` if it is wrong."
        )
    warn(f"{source} was written by MTEX. Its angles are taken to be in {advice}")


def warn_of_crystal_frame(source: str, writer: str, frame: str) -> None:
    """Say which frame a writer's trigonal or hexagonal phases are read in."""
    axis, other = ("a", X_ALONG_A_STAR) if frame == X_ALONG_A else ("a*", X_ALONG_A)
    if writer == MTEX:
        reason = "keeps the crystal axes of the file that it had read"
    else:
        reason = "does not convert trigonal phases to Oxford's crystal axes"
    warn(
        f"{source} was written by {writer}, which {reason}. The crystal's x is taken to lie along "
        f"{axis}. If that is wrong, give `crystal_frame='{other}'`."
    )
