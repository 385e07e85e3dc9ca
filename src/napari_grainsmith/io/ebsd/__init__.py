"""EBSD files: one module per format gives a raw scan, and ``assemble`` makes a map of it."""
