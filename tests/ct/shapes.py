import numpy as np

from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.volume import Volume


def ellipsoid(shape, centre, radii):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - centre) / radii
    return (offsets**2).sum(axis=-1) <= 1


def segmented(data, spacing=(1, 1, 1), output=None, **settings):
    return segment_ct(Volume(data, spacing), output, CtSettings(**settings))
