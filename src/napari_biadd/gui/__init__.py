"""The napari dock. One session owns the state; panels and layers display and forward."""
