site_name: Grainsmith
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: |
  /*.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [pymdownx.superfences]
hooks: [docs/gallery_hook.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            members: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Overview: index.md
  - walkthrough.md
  - gallery.md
  - glossary.md
  - In napari: [workbench.md, projects.md, curation.md, inspect.md]
  - Stages:
      [formats.md, ct.md, classifier.md, shells.md, ebsd.md, grains.md, generate.md, pores.md,
       orientations.md, validation.md, exports.md, meshes.md, diffusivity.md]
  - Reference: [method.md, benchmarks.md, stored-formats.md, api.md]
  - Maintaining: [architecture.md, releasing.md]
