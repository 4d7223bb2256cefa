"""The Sunahead trainer. Its interface is the `sunahead` command; no Python name is public."""
