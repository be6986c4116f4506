"""The skeleton of a step, which every method fills in."""
