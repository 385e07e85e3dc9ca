"""A cut through one particle, from its map or labels to its statistics and its files."""
