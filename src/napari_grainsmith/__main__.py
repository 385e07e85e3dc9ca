"""``python -m napari_grainsmith``, for machines where the script folder is not on the path."""

from napari_grainsmith.cli.app import main

if __name__ == "__main__":
    main()
