"""A study: its settings, their checks, and its TOML file."""
