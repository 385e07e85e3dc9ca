"""CSV tables in which users' text stays text."""

import csv
import functools
import os

import pandas as pd

from napari_grainsmith.io.atomic import atomic_path

# A spreadsheet runs a cell that starts like this as a formula. An apostrophe in front stops it.
_FORMULA_START = r"'*[=+\-@\t\r]"
_FLOAT = "%.8g"


def write_table(path: str | os.PathLike[str], table: pd.DataFrame) -> None:
    """Write a table as UTF-8 CSV, atomically."""
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        if _is_plain_numbers(table):
            # Several times as fast as pandas, which matters for a particle's thousands of rows.
            table.head(0).to_csv(stream, index=False, lineterminator="\n")
            row = ",".join(_FLOAT if kind.kind == "f" else "%s" for kind in table.dtypes) + "\n"
            columns = (column.tolist() for _, column in table.items())
            stream.writelines(row % values for values in zip(*columns, strict=True))
        else:
            spell = functools.partial(
                _protected(table).to_csv, index=False, lineterminator="\n", float_format=_FLOAT
            )
            text = spell()
            # Before Python 3.13 a lone carriage return is not quoted, and would start a new row.
            stream.write(spell(quoting=csv.QUOTE_NONNUMERIC) if "\r" in text else text)


def _is_plain_numbers(table: pd.DataFrame) -> bool:
    return all(kind.kind in "fiub" for kind in table.dtypes) and not table.isna().to_numpy().any()


def _protected(table: pd.DataFrame) -> pd.DataFrame:
    text_columns = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(
        **{
            str(name): column.astype("string").str.replace(
                f"^({_FORMULA_START})", r"'\1", regex=True
            )
            for name, column in text_columns.items()
        }
    )


def plain_text(column: pd.Series) -> pd.Series:
    """Undo the protection that ``write_table`` gave a column of text."""
    return column.astype("string").str.replace(f"^'({_FORMULA_START})", r"\1", regex=True)
