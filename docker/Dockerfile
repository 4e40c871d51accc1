# Build from the top of the checkout. docs/install.md has the commands.
FROM python:3.12-slim-bookworm

# Debian keeps only the newest revision of a package, so a pinned one would stop installing.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        gcc libc6-dev libgl1 libglu1-mesa libgomp1 libopengl0 libxcursor1 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY heteroeuclid_fem /src/heteroeuclid_fem
# The constraints file holds the pins.
# hadolint ignore=DL3013
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir -c /src/constraints.txt "/src[solver]"

# Any user id may run the image, and needs a home for compiled forms.
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp
USER 1000
WORKDIR /data
CMD ["heteroeuclid", "--help"]
