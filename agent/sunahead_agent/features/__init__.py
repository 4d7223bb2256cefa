"""Named features: each is defined once, over a window of one issue time or of many."""
