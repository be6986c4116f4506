"""The residual test: whether a sensor's innovations have a pattern, and what causes it."""
