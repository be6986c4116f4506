"""What an estimator has learned: its checkpoint, and carrying it over to an edited plant file."""
