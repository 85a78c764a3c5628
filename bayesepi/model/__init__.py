"""The protocols of a model's parts, and the NumPyro model that joins them. It names no feature."""
