"""MCMC for any `Target`. Nothing here knows of epidemics."""
