# Build from the project's root: docker build --file deploy/container/Dockerfile --tag zonewatch .
FROM python:3.13-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY daemon /source/daemon
COPY simulators /source/simulators
COPY config /source/config
RUN python -m venv /opt/zonewatch \
    && /opt/zonewatch/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[records]'

FROM python:3.13-slim
COPY --from=build /opt/zonewatch /opt/zonewatch
RUN useradd --system --uid 10001 zonewatch && install --directory --owner zonewatch /var/lib/zonewatch
ENV PATH=/opt/zonewatch/bin:$PATH
USER zonewatch
VOLUME /var/lib/zonewatch
EXPOSE 9477
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9477/healthz', timeout=5)"]
ENTRYPOINT ["zonewatch"]
# All addresses of the container. Which of the host's they are published on is the compose file's choice.
CMD ["run", "--config", "/site/zonewatch.toml", "--state-dir", "/var/lib/zonewatch", "--http", "0.0.0.0:9477"]
