"""Everything that is read from a file of the user's, and the one way in which files are written."""
