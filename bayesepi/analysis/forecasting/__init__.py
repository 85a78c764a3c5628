"""Forecasts, nowcasts and scenarios from a fitted model."""
