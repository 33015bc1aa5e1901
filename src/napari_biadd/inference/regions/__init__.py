"""The same states, with a K, a noise and rates for each region of a mask."""
