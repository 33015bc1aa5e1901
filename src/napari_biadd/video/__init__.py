"""Videos, and where tracks lie on them."""
