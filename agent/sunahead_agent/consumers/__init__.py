"""Turns forecasts into what subscribers expect. Nothing here does I/O."""
