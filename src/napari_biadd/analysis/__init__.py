"""From tracks and settings to a result: the pipeline, corrections, and the tables."""
