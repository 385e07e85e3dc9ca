name: napari-grainsmith
display_name: Grainsmith
