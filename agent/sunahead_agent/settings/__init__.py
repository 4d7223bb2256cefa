"""The site file, with one module for each of its tables."""
