import pytest

from napari_grainsmith.particles.dataset import generate
from tests.particles.folders import SMALL


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The small data set, made on one thread with nothing going wrong."""
    folder = tmp_path_factory.mktemp("undisturbed")
    generate(folder, SMALL)
    return folder
