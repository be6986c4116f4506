"""Talking to the daemon: messages, their encoding, sockets and keys."""
