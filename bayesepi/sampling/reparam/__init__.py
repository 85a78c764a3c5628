"""The reparameterisation under which the posterior is nearly a standard normal."""
