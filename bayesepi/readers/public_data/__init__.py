"""Data that ship with the package, or can be downloaded."""
