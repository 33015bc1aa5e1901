"""Binary formats. Sizes are checked before anything is read, and nothing is ever unpickled."""
