"""The self-contained report.html of each offline command."""
