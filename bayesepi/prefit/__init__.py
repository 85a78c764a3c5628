"""Estimates made outside the posterior: late reports, sudden changes and the season."""
