"""Measured against simulated: figures and the validation page."""
