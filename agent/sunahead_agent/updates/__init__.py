"""Signed commands from the desk: model pushes, rollbacks and history pulls."""
