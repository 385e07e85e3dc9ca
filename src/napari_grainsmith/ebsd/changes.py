"""What segmenting did to each point of a map. It imports nothing heavy."""

from enum import IntEnum


class Change(IntEnum):
    """The values of ``Section.changes``."""

    NONE = 0  # as measured, or a pore, a crack or resin
    FILLED = 1  # unindexed, and given to a neighbouring grain
    REPLACED = 2  # misindexed or of a grain too small to keep, and given to a neighbouring grain
    CORRECTED = 3  # off by a pseudo-symmetry, and rotated back
    LEFT_EMPTY = 4  # solid, but in no grain
