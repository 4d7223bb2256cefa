"""The five published methods, and the parts that they share."""
