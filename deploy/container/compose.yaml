# The agent with its own Mosquitto. Untried: no container engine has run this file.
# Edit settings/site.toml, then in this folder: docker compose up --build --detach
name: sunahead

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports:
      # For this machine alone. Give the broker passwords before you open it to sensors on the network.
      - "127.0.0.1:1883:1883"
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  agent:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    restart: unless-stopped
    depends_on: [mosquitto]
    volumes:
      - ./settings:/etc/sunahead:ro
      - state:/var/lib/sunahead
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 256m

volumes:
  broker:
  state:
