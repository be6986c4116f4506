"""Looking maps up, and learning them."""
