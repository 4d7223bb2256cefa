"""Readings and the time go in, forecasts come out. Nothing here does I/O."""
