"""From an orientation map to grains and particle sections."""
