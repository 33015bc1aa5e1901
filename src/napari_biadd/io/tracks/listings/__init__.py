"""Text formats that aren't one row for each point. Each reader turns its format into that."""
