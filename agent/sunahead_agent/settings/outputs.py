"""The `[outputs]` table: which forms of the forecast go out beside the native one."""

from dataclasses import dataclass

from sunahead_agent.settings.sensors import require_topic


@dataclass(frozen=True)
class OutputSettings:
    """Each switch adds one consumer's topics, as docs/consumers.md describes them."""

    home_assistant: bool = False
    home_assistant_prefix: str = "homeassistant"
    """The first level of Home Assistant's discovery topics."""
    evcc: bool = False
    emhass: bool = False
    telegraf: bool = False

    def __post_init__(self) -> None:
        require_topic("home_assistant_prefix", self.home_assistant_prefix)
