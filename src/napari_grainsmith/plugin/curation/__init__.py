"""Correcting and reviewing labels: particles in 3D and grains in 2D."""
