"""Where the sun is, and what a cloudless sky delivers."""
