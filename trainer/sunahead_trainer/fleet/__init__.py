"""Training, pushing and status for a folder of sites, each in a folder of its own."""
