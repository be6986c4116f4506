"""A parameter map as it is handed out, its prior, and its wear."""
