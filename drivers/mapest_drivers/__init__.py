"""Bridges between a PLC or broker and the daemon: processes of their own that speak the wire protocol."""
