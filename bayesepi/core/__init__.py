"""What every other package uses: errors, priors, checks, safe writing and the use of JAX."""
