"""The refinement: a Markov model of fractional Brownian states, fitted by maximum likelihood."""
