# Build from the top of the checkout. docs/install.md has the commands.
FROM mambaorg/micromamba:2-debian12-slim

USER 0
COPY environment.yml /src/
RUN micromamba env create --yes --prefix /opt/env --file /src/environment.yml && micromamba clean --all --yes

COPY pyproject.toml README.md LICENSE /src/
COPY heteroeuclid_fem /src/heteroeuclid_fem
# pyproject.toml holds the bounds.
# hadolint ignore=DL3013
RUN /opt/env/bin/python -m pip install --no-cache-dir /src

# Any user id may run the image, and needs a home for compiled forms.
ENV PATH=/opt/env/bin:$PATH HOME=/tmp
USER 1000
WORKDIR /data
ENTRYPOINT []
CMD ["heteroeuclid", "--help"]
