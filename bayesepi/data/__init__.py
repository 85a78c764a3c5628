"""Surveillance data as labelled arrays. Nothing here parses a user's file or loads JAX."""
