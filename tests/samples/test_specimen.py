import numpy as np
import pytest
import tifffile
from scipy.spatial.transform import Rotation
from skimage.filters import gaussian, threshold_otsu

from napari_grainsmith.grains.texture import fit_texture, named_texture
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.samples import specimen
from napari_grainsmith.sections.from_map import segment_ebsd


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return specimen.write_specimen(tmp_path_factory.mktemp("specimen") / "new")


def test_the_scan_is_a_scaled_stack_about_half_solid(written):
    with tifffile.TiffFile(written[0]) as file:
        grey, spacing = file.asarray(), file.imagej_metadata["spacing"]
    assert (grey.shape, grey.dtype, spacing) == ((160, 160, 160), np.uint16, 0.5)
    smooth = gaussian(grey[::16], (0, 1, 1))
    assert np.mean(smooth > threshold_otsu(smooth)) == pytest.approx(0.54, abs=0.05)


def test_each_file_holds_the_map_of_its_seed(written, warnings_given):
    (read,), made = read_maps(written[1][2]), specimen.synthetic_map(2)
    assert (read.grid, read.step, read.phases) == ("hex", pytest.approx(0.06), made.phases)
    np.testing.assert_allclose([read.x, read.y], [made.x, made.y], atol=1e-6)
    first, second = (Rotation.from_quat(m.orientations, scalar_first=True) for m in (read, made))
    assert (first.inv() * second).magnitude().max() < 1e-5
    assert len({path.read_bytes() for path in written[1]}) == 4
    assert not warnings_given


def test_segmenting_a_map_finds_the_stated_truth(written):
    (section,) = segment_ebsd(written[1][0])
    assert section.centre == pytest.approx((specimen.MAP_WIDTH / 2,) * 2, abs=0.15)
    area = np.count_nonzero(section.labels) * section.pixel_size**2
    assert np.sqrt(4 * area / np.pi) == pytest.approx(specimen.PARTICLE_DIAMETER, rel=0.03)
    assert 220 < section.labels.max() < 380
    truth = named_texture("tangential", specimen.TEXTURE_SPREAD)
    assert np.median(fit_texture([section]).angles) == pytest.approx(np.median(truth.angles), abs=2)
