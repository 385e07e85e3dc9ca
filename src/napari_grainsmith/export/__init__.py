"""Particles in the formats of simulators."""
