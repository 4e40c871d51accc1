# Build from the top of the checkout. docs/install.md has the commands.
FROM mambaorg/micromamba:2-debian12-slim

USER 0
COPY . /opt/heteroeuclid
# The script that sets up the tests, so that the image has their versions. It must not settle for others.
RUN PIP_NO_CACHE_DIR=1 bash /opt/heteroeuclid/run --help && test ! -e /opt/heteroeuclid/.venv/.untested \
    && micromamba clean --all --yes

# Any user id may run the image, and needs a home for compiled forms.
ENV PATH=/opt/heteroeuclid/.venv/bin:$PATH HOME=/tmp
USER 1000
WORKDIR /data
ENTRYPOINT []
CMD ["heteroeuclid", "--help"]
