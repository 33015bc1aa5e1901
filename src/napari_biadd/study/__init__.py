"""One file or many as a project: one set of states, and conditions compared."""
