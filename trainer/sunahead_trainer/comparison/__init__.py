"""Sets methods and baselines side by side on one split."""
