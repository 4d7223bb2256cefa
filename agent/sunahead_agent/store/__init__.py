"""What the agent keeps on disk: its readings by the minute, and what it has learned."""
