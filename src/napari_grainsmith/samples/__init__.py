"""Synthetic specimens and the demonstration that runs on them."""
