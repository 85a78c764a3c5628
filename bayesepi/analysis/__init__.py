"""What follows from a model or a fit: R0, equilibria, forecasts, scenarios and scores."""
