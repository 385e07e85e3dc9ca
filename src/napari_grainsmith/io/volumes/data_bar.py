"""Finding the data bar that a microscope draws across the bottom of an image, from the pixels.

A specimen has noise. A bar starts with a row of one grey level, and is a flat fill with text on it.
"""

import numpy as np

LARGEST_SHARE = 0.3  # a judgement: real bars of FEI and Zeiss take 6 to 10 % of the rows
_FEWEST_ROWS = 8  # no text is legible in fewer
_SMALLEST_IMAGE = 64  # a judgement: too narrow for a line of text
_MOST_COLUMNS = 4096  # a judgement: enough to keep the strokes of text, and quick on a mosaic
_SAMPLE_ROWS = 64  # a judgement: thousands of pixels, and quick on a mosaic
_FEWEST_GREYS = 16  # a judgement: a speckled mask or a map of phases has fewer
_LINE = 0.95  # Zeiss's frame fills over 99 % of its row. The rest allows for ticks and dividers
_SPECIMEN = 0.8  # a saturated edge gave 70 % of a row one level in a real Zeiss image
_FILL = 0.6  # the background fills over 80 % of real Zeiss bars
_INK = 0.3  # a judgement: text differs from its background by most of the range of greys
_STROKES = 8  # a judgement: a scale bar's label alone has about as many in a row
_JPEG_RINGING = 16  # grey levels: most of the ringing beside text at quality 75
_NOISY = 0.25  # see is_drawn. Noise of one grey level gives 0.55, and grains of 20 pixels 0.05


def is_drawn(pixels: np.ndarray) -> bool:
    """Tell labels from a micrograph, in which one change along a row is followed by two more."""
    sample = _sample(pixels)
    changes = sample[:, 1:] != sample[:, :-1]
    runs = changes[:, 2:] & changes[:, 1:-1] & changes[:, :-2]
    return bool(runs.sum() < _NOISY * changes.sum())


def may_have_bar(pixels: np.ndarray) -> bool:
    """Tell whether an image is a micrograph with room for a bar."""
    if min(pixels.shape) < _SMALLEST_IMAGE or pixels.dtype.kind not in "ui":
        return False
    above = _sample(pixels[: highest_top(len(pixels))])
    return not is_drawn(above) and len(np.unique(above)) >= _FEWEST_GREYS


def highest_top(rows: int) -> int:
    """Give the first row that may belong to a bar."""
    return rows - int(LARGEST_SHARE * rows)


def bar_top(pixels: np.ndarray, *, is_lossy: bool, needs_text: bool) -> int | None:
    """Find the bar's first row. Without ``needs_text``, any mark on a flat band makes it one."""
    if not may_have_bar(pixels):
        return None
    first = highest_top(len(pixels)) - _FEWEST_ROWS
    grey = pixels[first:, :: -(-pixels.shape[1] // _MOST_COLUMNS)].astype(np.float32)
    tolerance = _JPEG_RINGING if is_lossy else 0
    levels = np.median(grey, axis=1)
    is_line = _share(grey, levels[:, None], tolerance) >= _LINE
    if is_lossy:
        # Within the tolerance a polished face is flat too, but it is neither black nor white.
        is_line &= np.minimum(levels, 255 - levels) <= 2 * tolerance
    for top in np.flatnonzero(is_line[: len(grey) - _FEWEST_ROWS + 1]):
        if top < _FEWEST_ROWS or is_line[top - _FEWEST_ROWS : top].any():
            continue
        # Compression and resampling blur the edge over two rows.
        is_edge = _share(grey[top - 3 : top], levels[top], tolerance).min() < _SPECIMEN
        if is_edge and _is_bar(grey[top:], float(np.ptp(grey)), tolerance, needs_text):
            return first + int(top)
    return None


def _sample(pixels: np.ndarray) -> np.ndarray:
    return pixels[:: max(len(pixels) // _SAMPLE_ROWS, 1)]


def _share(rows: np.ndarray, level: np.ndarray | float, tolerance: int) -> np.ndarray:
    return (np.abs(rows - level) <= tolerance).mean(axis=1)


def _is_bar(band: np.ndarray, contrast: float, tolerance: int, needs_text: bool) -> bool:
    background = float(np.median(band))
    # Zeiss leaves a row of the specimen below its frame.
    ink = np.abs(band[:-2] - background) > _INK * contrast
    strokes = (ink[:, 1:] & ~ink[:, :-1]).sum(axis=1)
    is_marked = (strokes >= _STROKES).sum() >= _FEWEST_ROWS // 2 if needs_text else strokes.any()
    return bool(is_marked and _share(band, background, tolerance).mean() >= _FILL)
