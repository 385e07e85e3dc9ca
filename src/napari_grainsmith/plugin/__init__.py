"""The napari plugin. The only importer of napari, magicgui and Qt."""
