"""The curves of one file that a paper shows. They are computed only when they are asked for."""
