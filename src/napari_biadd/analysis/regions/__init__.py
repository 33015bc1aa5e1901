"""Where in the cell: a mask's regions, their figures, and maps."""
