"""How long molecules stay bound. Bleaching goes by frames and leaving by time, so movies with
several frame intervals can tell the two apart. docs/residence.md gives the model."""
