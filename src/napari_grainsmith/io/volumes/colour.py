"""Grey images that were saved as colour."""

from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError


def grey_channel(path: Path, pixels: np.ndarray) -> np.ndarray:
    """Give the one value of each pixel, whose channels are the last axis. Alpha is dropped."""
    colours = pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., :1]
    if (colours != colours[..., :1]).any():
        raise InputError(
            f"{path} is a colour picture, and grey levels or one number per label are needed. "
            "Export it as a greyscale or indexed image."
        )
    return colours[..., 0]
