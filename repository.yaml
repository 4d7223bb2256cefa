# Makes this repository one that Home Assistant's app store takes. See docs/home-assistant.md.
name: Sunahead
