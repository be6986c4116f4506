"""Whole logs at once, for the tools that fit and score a plant."""
