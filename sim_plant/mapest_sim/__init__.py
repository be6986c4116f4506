"""Simulated plants. They share no dynamics code with the estimator, so neither hides the other's bug."""
