"""The agent's memory and speed, beside a baseline's."""
