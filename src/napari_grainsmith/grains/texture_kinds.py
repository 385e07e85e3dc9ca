"""The names of the textures that need no data, in a module light enough for ``--help``."""

TEXTURES = ("random", "tangential", "radial")
DEFAULT_SPREAD = 15.0
MAX_SPREAD = 90.0
