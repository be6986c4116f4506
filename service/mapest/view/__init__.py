"""Looking at a running daemon: in a browser or a terminal. Nothing here sends to it."""
