"""The Sunahead trainer. It is internal: use the `sunahead` command, or the `sunahead` package."""
