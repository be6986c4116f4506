"""Checking the filter against its own errors: the noise levels, the bands, and the fit of the equations."""
