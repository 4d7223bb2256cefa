"""Signed commands from an engineer: model pushes, rollbacks and history pulls."""
