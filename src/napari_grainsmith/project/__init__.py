"""A folder that holds all the work of the napari workbench, and the script that repeats it."""
