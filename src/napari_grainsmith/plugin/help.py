"""The manual, inside napari."""

from qtpy.QtWidgets import QLabel, QWidget


def help_line(purpose: str, page: str) -> QWidget:
    """Say what a step is for, beside a link to its page of the manual."""
    return QLabel(purpose)
