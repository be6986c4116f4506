"""The ARX method."""
