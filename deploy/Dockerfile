# From the repository's root: docker build --file deploy/Dockerfile --tag fillpoint:0.1.0 .
FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY engine engine
COPY flows flows
COPY schemas schemas
RUN python -m venv /opt/fillpoint \
    && /opt/fillpoint/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.13-slim
# LightGBM needs OpenMP.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -r /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 fillpoint
COPY --from=build /opt/fillpoint /opt/fillpoint
COPY deploy/prefect.yaml /home/fillpoint/prefect.yaml
ENV PATH=/opt/fillpoint/bin:$PATH \
    NUMBA_CACHE_DIR=/home/fillpoint/.cache/numba \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false
USER 10001
WORKDIR /home/fillpoint
# The demo compiles the kernels into the image. The folder is for the Prefect server's volume.
RUN fillpoint demo --out /tmp/demo && rm -r /tmp/demo && mkdir -p .prefect
CMD ["fillpoint", "--help"]
