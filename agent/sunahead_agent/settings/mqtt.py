"""The `[mqtt]` table."""

from dataclasses import dataclass

from sunahead_agent.settings.tables import require_range


@dataclass(frozen=True)
class MqttSettings:
    host: str = "127.0.0.1"
    port: int = 1883

    def __post_init__(self) -> None:
        require_range("port", self.port, 1, 65535, "a port")
