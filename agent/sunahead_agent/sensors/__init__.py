"""Turns what devices publish into readings. Nothing here does I/O."""
