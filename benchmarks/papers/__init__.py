"""Repeats each paper's own comparison on our data."""
