"""The messages that every reader gives for the same faults."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari_grainsmith.data.errors import InputError


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser or a codec raise into one clear message."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Close any program that has it open."
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"Cannot read {path}: it is damaged, cut off or not of the format that its name says "
            f"({cause}). Copy or export it again."
        ) from error


def cut_off(path: Path, promised: int, found: int, what: str = "bytes of voxels") -> InputError:
    """Word the refusal of a header that promises more than the file holds."""
    return InputError(
        f"{path} is cut off: its header promises {promised:,} {what} and it holds "
        f"{max(found, 0):,}. Copy or export it again."
    )


def not_numbers(path: Path, kind: object) -> InputError:
    """Word the refusal of a data type that is not an integer or a real number."""
    return InputError(
        f"{path} holds values of type '{kind}', which are not grey levels or labels. "
        "Export it as integers or real numbers."
    )


def no_slices(folder: Path) -> InputError:
    """Word the refusal of a folder that is no volume."""
    return InputError(
        f"{folder} holds no TIFF, PNG, BMP, JPEG or DICOM slices. Give the folder that does."
    )


def spelled(shape: Sequence[int]) -> str:
    """Spell a shape as ``251 × 301 × 301``."""
    return " × ".join(str(length) for length in shape)
