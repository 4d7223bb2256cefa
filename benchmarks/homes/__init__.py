"""Forecasts at homes with batteries, limits and faulty inverters, beside those of the undisturbed array."""
