"""The files' curves, joined by condition into tables."""
