"""Files and DataFrames to labelled, validated arrays. Nothing here imports JAX."""
