"""The choice among models: `search` proposes them, and `criterion` ranks them."""
