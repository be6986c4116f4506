"""Files, text, TOML and logging. Nothing here knows about plants."""
