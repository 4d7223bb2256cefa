"""The shells round the engine: the broker, the clock and the loop that joins them."""
