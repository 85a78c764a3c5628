"""Samplers, point estimates, diagnostics and the saved run."""
