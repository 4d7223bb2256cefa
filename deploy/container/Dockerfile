# The agent in a container. Untried: no container engine has built or run this file.
# From the source folder: docker build -f deploy/container/Dockerfile -t sunahead-agent .

# Not Alpine: onnxruntime has no build for musl.
FROM python:3.11-slim-bookworm AS build
COPY pyproject.toml README.md LICENSE /source/
COPY agent /source/agent
COPY trainer /source/trainer
RUN python -m venv /opt/sunahead \
    && /opt/sunahead/bin/pip install --no-cache-dir --only-binary=:all: /source

FROM python:3.11-slim-bookworm
COPY --from=build /opt/sunahead /opt/sunahead
RUN useradd --uid 10001 --user-group --home-dir /var/lib/sunahead --shell /usr/sbin/nologin sunahead \
    && install -d -o sunahead -g sunahead /var/lib/sunahead
ENV PATH=/opt/sunahead/bin:$PATH
USER 10001:10001
VOLUME /var/lib/sunahead
ENTRYPOINT ["sunahead-agent"]
CMD ["run", "--site", "/etc/sunahead/site.toml"]
