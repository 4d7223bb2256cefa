# The Home Assistant add-on. An add-on is built from the folder of this file, which must therefore hold the
# agent's source: that is why it and the Dockerfile stand here. The rest is in deploy/home-assistant.
name: Sunahead
slug: sunahead
version: "0.1.0"
description: Forecasts your solar power from your own readings, for the next hour and the next two days
arch: [aarch64, amd64]
homeassistant: "2025.8.0"
homeassistant_api: true
services: ["mqtt:need"]
map:
  - type: homeassistant_config
    read_only: false
    path: /homeassistant
ingress: true
panel_icon: mdi:solar-power-variant
panel_admin: false
backup: cold
options:
  site_id: home
  open_meteo: false
  evcc: false
  emhass: false
schema:
  site_id: match(^\w[\w.-]{0,63}$)
  capacity_w: int(1,)?
  tilt: int(0,90)?
  azimuth: int(0,360)?
  export_limit_w: int(0,)?
  open_meteo: bool
  evcc: bool
  emhass: bool
  more_settings: str?
