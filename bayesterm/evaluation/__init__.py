"""Scores, forecasts and checks of fitted models."""
