"""The state, its covariance, and the weighted least-squares (WLS) estimator, for one scenario."""
