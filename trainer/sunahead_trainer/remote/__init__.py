"""The engineer's end of the control protocol: keys, pushes, rollbacks, pulls and status."""
