"""A plain install brings no napari, so pip cannot see to it that the user's is new enough."""

from importlib.metadata import version

from packaging.version import Version

from napari_grainsmith.data.errors import InputError

LOWEST_NAPARI = "0.9.2"


def require_recent_napari() -> None:
    """Refuse to open a dock whose steps would fail halfway."""
    installed = version("napari")
    if Version(installed) < Version(LOWEST_NAPARI):
        raise InputError(
            f"Grainsmith needs napari {LOWEST_NAPARI} or later, and this is {installed}. "
            "Update it with: pip install --upgrade napari"
        )
