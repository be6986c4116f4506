"""Fitting a plant to a log, and scoring it there."""
