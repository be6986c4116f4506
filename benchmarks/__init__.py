"""Measurements of accuracy and speed. docs/benchmarks.md holds their current figures."""
