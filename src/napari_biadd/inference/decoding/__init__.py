"""From a fitted model to the state of each point, and the figures of each segment."""
