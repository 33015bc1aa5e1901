name: napari-biadd
# napari names a dock by this from its menu, and by `name` from a script. Were they different,
# there could be two.
display_name: napari-biadd
visibility: public
categories: ["Measurement", "Segmentation", "Visualization"]
contributions:
  commands:
    - id: napari-biadd.dock
      python_name: napari_biadd.gui:Dock
      title: Open BI-ADD
    - id: napari-biadd.read
      python_name: napari_biadd.gui.plugin:get_reader
      title: Open tracks, a video or a study with BI-ADD
    - id: napari-biadd.write
      python_name: napari_biadd.gui.plugin:write_layer
      title: Save a BI-ADD layer as CSV
    - id: napari-biadd.write_all
      python_name: napari_biadd.gui.plugin:write_layers
      title: Save layers, with tracks among them, to a folder
    - id: napari-biadd.sample
      python_name: napari_biadd.gui.plugin:open_sample
      title: Open the BI-ADD sample
  widgets:
    - command: napari-biadd.dock
      display_name: BI-ADD
  readers:
    - command: napari-biadd.read
      accepts_directories: false
      # napari goes by the name alone, and asks the user whenever two readers match. Its own takes
      # CSV, TIFF and NPY too, so ours hands it those that hold no tracks and no movie.
      filename_patterns:
        ["*.biadd", "*.csv", "*.tif", "*.tiff", "*.trxyt", "*.trc", "*.mdf", "*.pmx", "*.mat",
         "*.parquet", "*.tsv", "*.txt", "*.xml", "*.xlsx", "*.csv.gz", "*.txt.gz", "*.xml.gz",
         "*.nd2", "*.czi", "*.stk", "*.spe", "*.avi", "*.h5", "*.hdf5", "*.npy"]
  writers:
    - command: napari-biadd.write
      display_name: BI-ADD points table
      layer_types: ["tracks"]
      filename_extensions: [".csv"]
    - command: napari-biadd.write_all
      display_name: Save to Folder
      layer_types: ["tracks+", "vectors*", "image*", "labels*", "points*", "shapes*"]
  sample_data:
    - command: napari-biadd.sample
      key: switching_molecules
      display_name: Molecules that bind and unbind
