"""Images and volumes: one module per file format."""
