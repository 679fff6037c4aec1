FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY requirements.lock ./
RUN python -m venv /opt/spotpilot \
    && /opt/spotpilot/bin/pip install --no-cache-dir --require-hashes -r requirements.lock
COPY . ./
RUN /opt/spotpilot/bin/pip install --no-cache-dir --no-deps --no-build-isolation .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/spotpilot /opt/spotpilot
# The broker is for deploy/compose.yml.
RUN apt-get update && apt-get install -y --no-install-recommends mosquitto && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin spotpilot \
    && install -d -o spotpilot -g spotpilot /data
ENV PATH=/opt/spotpilot/bin:$PATH SPOTPILOT_DATA_DIR=/data
USER 10001
VOLUME /data
ENTRYPOINT ["spotpilot"]
CMD ["run"]
