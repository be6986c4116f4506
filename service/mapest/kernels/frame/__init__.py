"""Conditioning: placing samples in time, holding inputs and telling valid values from impossible ones."""
