"""The steps of the workbench. Each also stands alone in the Plugins menu."""
