"""The Sunahead agent. Its interface is the `sunahead-agent` command and MQTT; no Python name is public."""
