"""What a caller can tell a reader about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of ``read_volume`` that the formats' readers need."""

    dataset: str | None = None
    raw_shape: tuple[int, ...] | None = None
    raw_dtype: str | None = None
    lazy: bool | None = None
