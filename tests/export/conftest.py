import pytest

from napari_grainsmith.export.write import export_particle
from tests.export.lopsided import lopsided_particle


@pytest.fixture
def exported(tmp_path):
    """Export the lopsided particle, or another, and give the file."""

    def export(name, particle=None, **options):
        return export_particle(particle or lopsided_particle(), tmp_path / name, **options)[0]

    return export
