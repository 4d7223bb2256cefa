# The Home Assistant add-on, which the Supervisor builds on the user's machine: see config.yaml.
# For any other container, use deploy/container. Untried: no container engine has built this file.

# Debian, since onnxruntime has no build for the musl of Home Assistant's usual base images.
FROM python:3.11-slim-bookworm
COPY pyproject.toml README.md LICENSE /source/
COPY agent /source/agent
COPY trainer /source/trainer
RUN pip install --no-cache-dir --only-binary=:all: /source
COPY deploy/home-assistant/start.py /add-on/start.py
COPY deploy/home-assistant/custom_components /add-on/custom_components
CMD ["python", "/add-on/start.py"]
