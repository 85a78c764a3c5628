"""Files and DataFrames to `Data`. Nothing here loads JAX."""
