"""The parity-space method."""
