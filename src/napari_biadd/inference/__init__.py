"""The refined method: from the tracks to a hidden Markov model of their steps.

`fit` climbs the likelihood of one model from one of the `starts`, and `selection` chooses among the
fits. `final` fits the chosen model to all the steps, `uncertainty` gives its intervals, and
`decoding` gives each point its state.
"""
