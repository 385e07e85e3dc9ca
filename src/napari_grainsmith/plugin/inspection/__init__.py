"""Ways of looking at a generated particle, none of which changes it."""
