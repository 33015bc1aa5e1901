"""The refined method: a hidden Markov model of the steps.

`laws` and `model` say what is true of a given model, `fitting` climbs its likelihood, `selection`
chooses among models, and `decoding` gives each point its state. `fit` puts them together.
"""
