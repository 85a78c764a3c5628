"""Describing the counts, and screening them for artefacts of reporting."""
