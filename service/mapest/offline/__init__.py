"""Work on recorded logs."""
