import pytest

from napari_grainsmith.samples.electrode import synthetic_electrode


@pytest.fixture(scope="session")
def electrode():
    """A small synthetic scan, and its true labels."""
    return synthetic_electrode((64, 80, 88), 16, 0.25, 3)
