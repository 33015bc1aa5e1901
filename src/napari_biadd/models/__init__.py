"""The two Keras regressors: features, architectures, training and inference."""
