import ast
import inspect
import json
import re
import threading
from pathlib import Path

import numpy as np
import pytest

import napari_grainsmith
from napari_grainsmith import InputError
from napari_grainsmith.cli.console import with_flags
from napari_grainsmith.data.checks import require_between, require_positive
from napari_grainsmith.data.notices import collect_warnings, warn


@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf")])
def test_impossible_lengths_are_refused_by_name(value):
    with pytest.raises(InputError, match="voxel size"):
        require_positive("voxel size", value)


@pytest.mark.parametrize("value", [-1, float("nan"), 10**400])
def test_values_out_of_range_are_refused(value):
    with pytest.raises(InputError, match="seed"):
        require_between("seed", value, 0)


def test_warnings_reach_every_collector_of_their_own_thread_only(caplog):
    with collect_warnings() as outer, collect_warnings(quiet=True) as inner:
        warn("mine")
        other = threading.Thread(target=warn, args=["theirs"])
        other.start()
        other.join()
    assert outer == inner == ["mine"]
    assert caplog.messages == ["theirs"]


@pytest.mark.parametrize(
    ("message", "on_the_command_line"),
    [
        ("Give `voxel_size`, or `keep_border=True`.", "Give --voxel-size, or --keep-border."),
        ("Use `kind='labels'` (`d10=2.5`)", "Use --kind labels (--d10 2.5)"),
        ("for NMC, `symmetry='-3m'`.", "for NMC, --symmetry=-3m."),
        ("`scan`.tif and my`scan` are empty.", "`scan`.tif and my`scan` are empty."),
    ],
)
def test_the_command_line_names_its_flags(message, on_the_command_line):
    assert with_flags(message) == on_the_command_line


def library_messages():
    package = Path(napari_grainsmith.__file__).parent
    for file in package.rglob("*.py"):
        if file.relative_to(package).parts[0] not in ("cli", "plugin"):
            tree = ast.parse(file.read_text("utf-8"))
            docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            for node in set(ast.walk(tree)) - docstrings:
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield node.value


def test_the_library_names_arguments_and_no_flags():
    text = "\n".join(library_messages())
    damasks = {"--material", "--load", "--numerics"}
    assert set(re.findall(r"(?<![-\w])--[a-z][-a-z]+", text)) == damasks
    arguments = set()
    for name in set(napari_grainsmith.__all__) - {"InputError", "Cancelled"}:
        public = getattr(napari_grainsmith, name)
        for one in (public, *(m for _, m in inspect.getmembers(public, inspect.isfunction))):
            arguments |= set(inspect.signature(one).parameters)
    named = set(re.findall(r"`([a-z][a-z0-9_]*)[`=]", text))
    assert len(named) > 20
    assert named <= arguments


SEEDED = ["GenerateSettings", "ShellSettings", "TrainingSettings", "ValidationSettings"]


@pytest.mark.parametrize("name", SEEDED)
def test_a_seed_is_a_whole_number(name):
    settings = getattr(napari_grainsmith, name)
    for seed in (1.5, "1", None, np.nan, [1]):
        with pytest.raises(InputError, match="`seed` must be a whole number"):
            settings(seed=seed)
    for seed in (3.0, np.int8(3), np.array(3)):
        assert json.dumps(settings(seed=seed).seed) == "3"


def test_a_centre_may_be_an_array():
    labels = np.ones((9, 9), int)
    centre, origin = np.array([0.25, 0.5], np.float32), np.zeros(2)
    section = napari_grainsmith.section_from_labels(labels, 0.1, centre=centre, origin=origin)
    assert (section.centre, section.origin) == ((0.25, 0.5), (0, 0))
    for wrong in ([1, 2, 3], 1, [np.nan, 0], "ab"):
        with pytest.raises(InputError, match=r"`centre` must be 2 numbers \(y, x\)"):
            napari_grainsmith.section_from_labels(labels, 0.1, centre=wrong)
