"""The hidden Markov model of the steps: what is true of the tracks under given parameters."""
