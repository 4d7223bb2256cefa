"""The Sunahead agent. It is internal: use the `sunahead-agent` command, MQTT, or the `sunahead` package."""
