"""Small typed values, errors, warnings and progress, shared by every stage."""
