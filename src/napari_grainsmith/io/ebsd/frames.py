"""The frames and units that a file's numbers may be in. It imports nothing heavy."""

FRAME_ROTATION_AXES = {
    "edax-1": 45.0,
    "edax-2": -45.0,
    "edax-3": 90.0,
    "edax-4": 0.0,
    "oxford": 0.0,
    "bruker": 90.0,
}
"""Each vendor's sample frame is the map's after a 180° rotation about a line in the map.

The value is that line's angle in degrees, from the map's x towards its y. EDAX's follow the
drawings that OIM stores in its HDF5 files. MTEX has 3 and 4 the other way round.
"""

MAP_FRAME = "map"
EDAX_DEFAULT_FRAME = "edax-2"
SAMPLE_FRAMES = (MAP_FRAME, *FRAME_ROTATION_AXES)

X_ALONG_A = "x-along-a"
X_ALONG_A_STAR = "x-along-a-star"
CRYSTAL_FRAMES = (X_ALONG_A, X_ALONG_A_STAR)

PROCESSED, RAW = MAP_VERSIONS = ("processed", "raw")

ANGLE_UNITS = ("degrees", "radians")
MICRONS_PER = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "m": 1e6}
LENGTH_UNITS = tuple(MICRONS_PER)
