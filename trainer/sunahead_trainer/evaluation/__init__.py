"""Backtests, and their scores beside the baselines."""
