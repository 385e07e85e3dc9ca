"""The outer shape: harmonics, laws and descriptors."""
