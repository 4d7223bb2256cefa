"""A backtest as one HTML file that works offline. `page` is the way in."""
