"""The MLlib estimator and its model."""
