"""The Bayes bank."""
