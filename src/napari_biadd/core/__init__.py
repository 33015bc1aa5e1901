"""The numerical stages: arrays in, arrays out. Nothing here imports napari, Qt or TensorFlow."""
