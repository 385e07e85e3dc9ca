"""CSV tables in which users' text stays text."""

import os

import pandas as pd

from napari_grainsmith.io.atomic import atomic_path

# A spreadsheet runs a cell that starts like this as a formula. An apostrophe in front stops it.
_FORMULA_START = r"'*[=+\-@\t\r]"


def write_table(path: str | os.PathLike[str], table: pd.DataFrame) -> None:
    """Write a table as UTF-8 CSV, atomically."""
    text_columns = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(
        **{
            str(name): column.astype("string").str.replace(
                f"^({_FORMULA_START})", r"'\1", regex=True
            )
            for name, column in text_columns.items()
        }
    )
    with atomic_path(path) as partial:
        safe.to_csv(
            partial, index=False, encoding="utf-8", lineterminator="\n", float_format="%.8g"
        )


def plain_text(column: pd.Series) -> pd.Series:
    """Undo the protection that ``write_table`` gave a column of text."""
    return column.astype("string").str.replace(f"^'({_FORMULA_START})", r"\1", regex=True)
