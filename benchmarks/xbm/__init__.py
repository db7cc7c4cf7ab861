"""XBMEstimator."""
