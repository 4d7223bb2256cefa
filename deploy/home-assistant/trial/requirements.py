"""Prints the packages that Home Assistant would fetch at its first start, so that it can run offline.

Run it with Home Assistant's own Python.
"""

import json
from pathlib import Path

import homeassistant
from homeassistant.const import BASE_PLATFORMS

COMPONENTS = Path(homeassistant.__file__).with_name("components")
USED = (
    "analytics", "application_credentials", "backup", "brands", "energy", "frontend", "hardware", "history",
    "isal", "labs", "marketplace", "mqtt", "network", "person", "recorder", "tag",
)  # fmt: skip
"""Those of its default integrations that need packages, and those that the trial adds."""


def requirements(domains: set[str]) -> set[str]:
    """Return what these integrations need, with all that they load in turn."""
    packages, seen = set(), set()
    while domains:
        seen.add(domain := domains.pop())
        manifest = json.loads((COMPONENTS / domain / "manifest.json").read_text())
        packages.update(manifest.get("requirements", []))
        domains |= {*manifest.get("dependencies", []), *manifest.get("after_dependencies", [])} - seen
    return packages


if __name__ == "__main__":
    print(*sorted(requirements({*USED, *BASE_PLATFORMS})), sep="\n")
