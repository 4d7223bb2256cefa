"""Seasonal k-means++, grey relational analysis and support vector regression."""
