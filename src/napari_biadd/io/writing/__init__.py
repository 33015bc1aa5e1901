"""How anything reaches the disk: whole or not at all, and never over a file that isn't ours."""
