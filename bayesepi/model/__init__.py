"""The study description, priors, transmission and observation, as one NumPyro model."""
