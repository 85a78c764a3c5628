"""Bayesian calibration of epidemic models coupled by commuting."""
