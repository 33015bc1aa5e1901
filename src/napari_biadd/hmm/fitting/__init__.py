"""From a start to the best parameters of one model, and their intervals."""
