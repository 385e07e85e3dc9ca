"""File formats, and writing that never leaves half a file."""
