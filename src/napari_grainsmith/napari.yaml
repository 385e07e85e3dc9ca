name: napari-grainsmith
display_name: Grainsmith
icon: napari_grainsmith:icon.svg
categories: [Annotation, Dataset, IO, Measurement, Segmentation, Simulation, Visualization]
contributions:
  # Scripts and saved settings refer to these ids. They never change.
  commands:
    - id: napari-grainsmith.workbench
      title: Workbench
      python_name: napari_grainsmith.plugin.workbench:Workbench
    - id: napari-grainsmith.segment_ct
      title: Segment CT
      python_name: napari_grainsmith.plugin.widgets:SegmentCt
    - id: napari-grainsmith.segment_ebsd
      title: Segment EBSD
      python_name: napari_grainsmith.plugin.widgets:SegmentEbsd
    - id: napari-grainsmith.curate
      title: Curate
      python_name: napari_grainsmith.plugin.widgets:Curate
    - id: napari-grainsmith.fit_shell
      title: Fit shell
      python_name: napari_grainsmith.plugin.widgets:FitShell
    - id: napari-grainsmith.fit_grains
      title: Train grains
      python_name: napari_grainsmith.plugin.widgets:FitGrains
    - id: napari-grainsmith.generate
      title: Generate
      python_name: napari_grainsmith.plugin.widgets:Generate
    - id: napari-grainsmith.inspect
      title: Inspect
      python_name: napari_grainsmith.plugin.widgets:Inspect
    - id: napari-grainsmith.validate
      title: Validate
      python_name: napari_grainsmith.plugin.widgets:Validate
    - id: napari-grainsmith.export
      title: Export
      python_name: napari_grainsmith.plugin.widgets:Export
    - id: napari-grainsmith.diffusivity
      title: Diffusivity
      python_name: napari_grainsmith.plugin.widgets:Diffusivity
    - id: napari-grainsmith.read_scan
      title: Open a CT scan or a label image
      python_name: napari_grainsmith.plugin.readers:scan_reader
    - id: napari-grainsmith.read_map
      title: Open an EBSD map
      python_name: napari_grainsmith.plugin.readers:map_reader
    - id: napari-grainsmith.read_stored
      title: Open a model or a particle
      python_name: napari_grainsmith.plugin.readers:stored_reader
    - id: napari-grainsmith.read_project
      title: Open a project
      python_name: napari_grainsmith.plugin.project.contributions:project_reader
    - id: napari-grainsmith.write_project
      title: Save layers as a project
      python_name: napari_grainsmith.plugin.project.contributions:write_project
    - id: napari-grainsmith.write_image
      title: Save a scan with its scale
      python_name: napari_grainsmith.plugin.writers:write_image
    - id: napari-grainsmith.write_labels
      title: Save labels with their scale and table
      python_name: napari_grainsmith.plugin.writers:write_labels
    - id: napari-grainsmith.write_archive
      title: Save a grain model or a particle
      python_name: napari_grainsmith.plugin.writers:write_archive
    - id: napari-grainsmith.write_shell_model
      title: Save a shell model
      python_name: napari_grainsmith.plugin.writers:write_shell_model
    - id: napari-grainsmith.export_vti
      title: "Export: VTK image for ParaView"
      python_name: napari_grainsmith.plugin.writers:export_vti
    - id: napari-grainsmith.export_damask
      title: "Export: DAMASK grid and material.yaml"
      python_name: napari_grainsmith.plugin.writers:export_damask
    - id: napari-grainsmith.export_abaqus
      title: "Export: Abaqus or CalculiX deck"
      python_name: napari_grainsmith.plugin.writers:export_abaqus
    - id: napari-grainsmith.export_gmsh
      title: "Export: Gmsh mesh for MOOSE"
      python_name: napari_grainsmith.plugin.writers:export_gmsh
    - id: napari-grainsmith.export_xdmf
      title: "Export: XDMF mesh for FEniCSx"
      python_name: napari_grainsmith.plugin.writers:export_xdmf
    - id: napari-grainsmith.export_vtu
      title: "Export: VTK mesh for ParaView"
      python_name: napari_grainsmith.plugin.writers:export_vtu
    - id: napari-grainsmith.export_nastran
      title: "Export: NASTRAN mesh for COMSOL"
      python_name: napari_grainsmith.plugin.writers:export_nastran
    - id: napari-grainsmith.export_neper
      title: "Export: Neper raster tessellation"
      python_name: napari_grainsmith.plugin.writers:export_neper
    - id: napari-grainsmith.export_stl
      title: "Export: STL surface of the shell"
      python_name: napari_grainsmith.plugin.writers:export_stl
    - id: napari-grainsmith.export_ang
      title: "Export: EDAX map of a virtual cut"
      python_name: napari_grainsmith.plugin.writers:export_ang
    - id: napari-grainsmith.export_boundaries
      title: "Export: Table of grain boundaries"
      python_name: napari_grainsmith.plugin.writers:export_boundaries
    - id: napari-grainsmith.export_pybamm
      title: "Export: Size distribution for PyBaMM"
      python_name: napari_grainsmith.plugin.writers:export_pybamm
    - id: napari-grainsmith.sample_scan
      title: Synthetic CT scan
      python_name: napari_grainsmith.plugin.sample_data:scan
    - id: napari-grainsmith.sample_maps
      title: Synthetic EBSD maps
      python_name: napari_grainsmith.plugin.sample_data:maps
    - id: napari-grainsmith.sample_particle
      title: Synthetic particle
      python_name: napari_grainsmith.plugin.sample_data:particle
  widgets:
    - command: napari-grainsmith.workbench
      display_name: Workbench
    - command: napari-grainsmith.segment_ct
      display_name: Segment CT
    - command: napari-grainsmith.segment_ebsd
      display_name: Segment EBSD
    - command: napari-grainsmith.curate
      display_name: Curate
    - command: napari-grainsmith.fit_shell
      display_name: Fit shell
    - command: napari-grainsmith.fit_grains
      display_name: Train grains
    - command: napari-grainsmith.generate
      display_name: Generate
    - command: napari-grainsmith.inspect
      display_name: Inspect
    - command: napari-grainsmith.validate
      display_name: Validate
    - command: napari-grainsmith.export
      display_name: Export
    - command: napari-grainsmith.diffusivity
      display_name: Diffusivity
  readers:
    - command: napari-grainsmith.read_scan
      accepts_directories: true
      filename_patterns:
        ["*.am", "*.bin", "*.bmp", "*.btf", "*.dcm", "*.dicom", "*.h5", "*.hdf", "*.hdf5", "*.he5",
         "*.ima", "*.jpeg", "*.jpg", "*.log", "*.mha", "*.mhd", "*.mrc", "*.mrcs", "*.nhdr",
         "*.npy", "*.nrrd", "*.nxs", "*.png", "*.raw", "*.rec", "*.tf8", "*.tif", "*.tiff",
         "*.txm", "*.txrm", "*.vgi", "*.vol", "*.xrm", "*.zarr"]
    - command: napari-grainsmith.read_map
      filename_patterns:
        ["*.ang", "*.cpr", "*.crc", "*.csv", "*.ctf", "*.dat", "*.edaxh5", "*.h5", "*.h5oina",
         "*.hdf", "*.hdf5", "*.he5", "*.nxs", "*.oh5", "*.osc", "*.tsv", "*.txt"]
    - command: napari-grainsmith.read_stored
      filename_patterns: ["*.json", "*.npz"]
    - command: napari-grainsmith.read_project
      accepts_directories: true
      filename_patterns: ["*project.json"]
  writers:
    # napari offers first the writer that takes the fewest types, so there are two.
    - command: napari-grainsmith.write_project
      display_name: project
      layer_types: [image*, labels*, surface*]
      filename_extensions: [.grainsmith]
    - command: napari-grainsmith.write_project
      display_name: project, without points or shapes
      layer_types: [image*, labels*, surface*, points*, vectors*, shapes*, tracks*]
      filename_extensions: [.grainsmith]
    - command: napari-grainsmith.write_image
      display_name: scan with its scale
      layer_types: [image]
      filename_extensions: [.tif, .tiff]
    - command: napari-grainsmith.write_labels
      display_name: labels with scale and table
      layer_types: [labels]
      filename_extensions: [.tif, .tiff]
    - command: napari-grainsmith.write_archive
      display_name: grain model or particle
      layer_types: [labels]
      filename_extensions: [.npz]
    - command: napari-grainsmith.write_shell_model
      display_name: shell model
      layer_types: [surface]
      filename_extensions: [.json]
    - command: napari-grainsmith.export_vti
      display_name: VTK image for ParaView
      layer_types: [labels]
      filename_extensions: [.vti]
    - command: napari-grainsmith.export_damask
      display_name: DAMASK grid and material.yaml
      layer_types: [labels]
      filename_extensions: [.vti]
    - command: napari-grainsmith.export_abaqus
      display_name: Abaqus or CalculiX deck
      layer_types: [labels]
      filename_extensions: [.inp]
    - command: napari-grainsmith.export_gmsh
      display_name: Gmsh mesh for MOOSE
      layer_types: [labels]
      filename_extensions: [.msh]
    - command: napari-grainsmith.export_xdmf
      display_name: XDMF mesh for FEniCSx
      layer_types: [labels]
      filename_extensions: [.xdmf]
    - command: napari-grainsmith.export_vtu
      display_name: VTK mesh for ParaView
      layer_types: [labels]
      filename_extensions: [.vtu]
    - command: napari-grainsmith.export_nastran
      display_name: NASTRAN mesh for COMSOL
      layer_types: [labels]
      filename_extensions: [.bdf]
    - command: napari-grainsmith.export_neper
      display_name: Neper raster tessellation
      layer_types: [labels]
      filename_extensions: [.tesr]
    - command: napari-grainsmith.export_stl
      display_name: STL surface of the shell
      layer_types: [labels]
      filename_extensions: [.stl]
    - command: napari-grainsmith.export_ang
      display_name: EDAX map of a virtual cut
      layer_types: [labels]
      filename_extensions: [.ang]
    - command: napari-grainsmith.export_boundaries
      display_name: Table of grain boundaries
      layer_types: [labels]
      filename_extensions: [.csv]
    - command: napari-grainsmith.export_pybamm
      display_name: Size distribution for PyBaMM
      layer_types: [surface]
      filename_extensions: [.csv]
  sample_data:
    - command: napari-grainsmith.sample_scan
      key: scan
      display_name: Synthetic CT scan
    - command: napari-grainsmith.sample_maps
      key: maps
      display_name: Synthetic EBSD maps
    - command: napari-grainsmith.sample_particle
      key: particle
      display_name: Synthetic particle
  menus:
    napari/layers/segment:
      - command: napari-grainsmith.segment_ct
      - command: napari-grainsmith.segment_ebsd
    napari/layers/annotate:
      - command: napari-grainsmith.curate
    napari/layers/measure:
      - command: napari-grainsmith.fit_shell
      - command: napari-grainsmith.fit_grains
      - command: napari-grainsmith.validate
      - command: napari-grainsmith.diffusivity
    napari/layers/visualize:
      - command: napari-grainsmith.inspect
    napari/file/new_layer:
      - command: napari-grainsmith.generate
    napari/file/io_utilities:
      - command: napari-grainsmith.export
