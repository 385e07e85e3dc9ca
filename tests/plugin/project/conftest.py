import pytest

from tests.plugin.project.random_user import no_faults
from tests.plugin.project.sitting import Sitting, write_inputs


@pytest.fixture
def files(tmp_path):
    """A scan and two maps."""
    return write_inputs(tmp_path / "data")


@pytest.fixture
def start_napari(qapp, checkpoints):
    """Open one more window with the workbench."""
    sittings = []

    def start():
        sittings.append(Sitting())
        return sittings[-1]

    with no_faults() as faults:
        yield start
        for sitting in sittings:
            sitting.end()
    if faults:
        raise faults[0]
