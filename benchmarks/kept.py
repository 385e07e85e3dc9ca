"""Results kept in a folder, so that a long run can be stopped, or shared between processes."""

import argparse
import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_grainsmith import GrainModel, load_grain_model


@dataclass(frozen=True)
class Kept:
    """A folder of results. Each is made only if it is not there."""

    folder: Path

    def values(self, name: str, make: Callable[[], Any]) -> Any:
        file = self.folder / f"{name}.json"
        if not file.exists():
            file.write_text(json.dumps(make(), default=float), encoding="utf-8")
        return json.loads(file.read_text(encoding="utf-8"))

    def model(self, name: str, make: Callable[[], GrainModel]) -> GrainModel:
        file = self.folder / f"{name}.npz"
        if not file.exists():
            make().save(file)
        return load_grain_model(file)


def run_tables(tables: Mapping[str, Callable[[Kept], None]], description: str | None) -> None:
    """Print the tables that the command line names, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--keep", type=Path, help="a folder for results, which are not made again")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for name in arguments.tables:
            print(f"{name}\n", flush=True)
            tables[name](Kept(folder))
