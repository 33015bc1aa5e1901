"""The same molecules, filmed by several cameras. Each camera's model counts in its own frames."""
