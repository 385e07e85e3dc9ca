"""What is solved on a mesh: the effective diffusivity."""
