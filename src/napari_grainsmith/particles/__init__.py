"""A shell and a grain architecture joined into particles and data sets."""
