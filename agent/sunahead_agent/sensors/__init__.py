"""Turns what devices publish into readings. Nothing here does I/O.

message -> payloads.decode -> native row, or Device -> Holding or Rounds where needed -> readings
"""
