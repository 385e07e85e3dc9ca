import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings

from napari_grainsmith.cli.app import main
from napari_grainsmith.data.notices import collect_warnings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    # orix compiles into Numba's cache on import. Two workers that do so at once can leave halves
    # there that do not match, and every later import then crashes.
    import_module("orix.quaternion.symmetry")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real files and phantoms, which is not part of the project."""
    beside_checkout = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GRAINSMITH_TEST_DATA", beside_checkout))
    if not folder.is_dir():
        pytest.skip("no test data: set GRAINSMITH_TEST_DATA")
    return folder


@pytest.fixture
def warnings_given():
    with collect_warnings() as messages:
        yield messages


@pytest.fixture(scope="module")
def rough_fits():
    """Few simulations and draws, for tests of what a fit does and not of how precise it is."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "training.inference.ROUNDS": (2, 4),
            "training.inference._USUAL_SECTIONS": 2,
            "training.inference._DRAWS_FOR_MEAN": 40,
            "training.findings.DRAWS": 100,
            "training.crystal_fit._SIMULATED_GRAINS": 1500,
            "training.pore_fit._SIMULATED_PORES": 300,
            "training.prepared._MOST_REPEATS": 1,
            "grains.simulate._GRAINS_PER_ZONE": 300,
            "report.grain_comparison.REPEATS": (6, 6),
        }.items():
            patch.setattr(f"napari_grainsmith.{name}", value)
        yield


@dataclass
class CommandResult:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def grainsmith(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return CommandResult(stopped.value.code or 0, *capsys.readouterr())

    return run
