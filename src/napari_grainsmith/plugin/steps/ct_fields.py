"""The fields of Segment CT."""

from napari_grainsmith.ct.settings import CONTRASTS, KINDS, PRESETS
from napari_grainsmith.plugin.forms import Field, sizes

FIELDS = (
    Field(
        "voxel_size",
        "Voxel size (µm)",
        "One size, or one for each axis in the order z, y, x. It replaces the layer's.",
        sizes,
        empty="",
    ),
    Field(
        "threshold",
        "Threshold (grey)",
        "One grey level for the whole scan. Type it, or drag the histogram's line. Left empty, it "
        "is found, and follows a brightness gradient.",
        empty="automatic",
    ),
    Field(
        "active_value",
        "Particles' value",
        "Only for a volume that is already split into phases: the value of the particles' voxels.",
        int,
        empty="only for phases",
    ),
    Field(
        "contrast",
        "Particles are",
        "Bright or dark against the pores. “auto” tells by their shape.",
        choices=CONTRASTS,
    ),
    Field(
        "blur",
        "Blur (voxels)",
        "The σ of the Gaussian blur. A wide one closes the necks between particles.",
        empty="from the noise",
        advanced=True,
    ),
    Field(
        "neck_ratio",
        "Neck ratio",
        "Two bodies are one particle where their neck is wider than this share of the smaller. "
        "Lower it to split less.",
        advanced=True,
    ),
    Field(
        "min_size",
        "Smallest (voxels)",
        "A smaller piece joins a neighbour, or is dropped.",
        int,
        advanced=True,
    ),
    Field(
        "min_sphericity",
        "Least sphericity",
        "From 0 to 1. A less round piece joins a neighbour, or is dropped.",
        advanced=True,
    ),
    Field(
        "crack_width",
        "Cracks (voxels)",
        "Open cracks up to this wide are filled. 0 fills none.",
        int,
        empty="from the scan",
        advanced=True,
    ),
    Field(
        "kind",
        "The voxels hold",
        "Grey levels, phases or particle labels.",
        choices=KINDS,
        advanced=True,
    ),
    Field(
        "preset",
        "Preset",
        "“paper” gives the published steps: a blur of 1.8 voxels and one Otsu threshold.",
        choices=PRESETS,
        advanced=True,
    ),
    Field(
        "keep_pores",
        "Keep closed pores",
        "Leave the pores inside particles unfilled.",
        bool,
        advanced=True,
    ),
    Field(
        "keep_border",
        "Keep particles on the border",
        "Keep those that the scan's border cuts. The shell fit still leaves them out.",
        bool,
        advanced=True,
    ),
    Field(
        "whole_volume",
        "Use the whole volume",
        "Do not look for air around the specimen, or for a current collector.",
        bool,
        advanced=True,
    ),
)
