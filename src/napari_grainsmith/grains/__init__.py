"""The grain architecture: diagrams, the voxeliser, the model and its descriptors."""
