"""Many fits at once: backtests, grids of models and panels, and calibration."""
