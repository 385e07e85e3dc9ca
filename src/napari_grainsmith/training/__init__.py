"""Fitting the grain model to sections. The only importer of torch."""
