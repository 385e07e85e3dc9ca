"""The workbench's project: keeping the viewer in a folder, and opening it again."""
