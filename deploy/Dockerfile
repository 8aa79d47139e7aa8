# From the repository's root: docker build --file deploy/Dockerfile --tag fillpoint:0.4.0 .
FROM python:3.13-slim AS base
# LightGBM needs OpenMP.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -r /var/lib/apt/lists/*

FROM base AS build
WORKDIR /source
COPY pyproject.toml setup.py constraints.txt README.md ./
COPY engine engine
COPY flows flows
COPY schemas schemas
# The installation compiles the kernels, and they serve only the numba that compiled them.
RUN python -m venv /opt/fillpoint \
    && /opt/fillpoint/bin/pip install --no-cache-dir pip==25.3 \
    && /opt/fillpoint/bin/pip install --no-cache-dir --constraint constraints.txt \
        --build-constraint constraints.txt ".[azure,dashboard,delta,gcs,iceberg,sql]"

FROM base
RUN useradd --create-home --uid 10001 fillpoint
COPY --from=build /opt/fillpoint /opt/fillpoint
COPY deploy/prefect.yaml /home/fillpoint/prefect.yaml
ENV PATH=/opt/fillpoint/bin:$PATH \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false
USER 10001
WORKDIR /home/fillpoint
# The folder is for the Prefect server's volume.
RUN mkdir -p .prefect
CMD ["fillpoint", "--help"]
