# Set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and PREFECT_API_AUTH_STRING (user:password), then:
#   docker compose --file deploy/compose.yaml up --build
name: fillpoint

x-fillpoint: &fillpoint
  image: fillpoint:0.4.0
  pull_policy: never
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?choose an access key}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?choose a secret key}

x-storage: &storage
  <<: *keys
  AWS_ENDPOINT_URL: http://s3:8333

x-prefect: &prefect
  PREFECT_API_URL: http://prefect-server:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?choose user:password}

services:
  # This service builds the image, and the others use it.
  prefect-server:
    <<: *fillpoint
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?choose user:password}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/fillpoint/.prefect/ui
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/fillpoint/.prefect"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 30

  prefect-worker:
    <<: *fillpoint
    command: [prefect, worker, start, --pool, fillpoint, --type, process, --install-policy, never]
    environment:
      <<: [*storage, *prefect]
      FILLPOINT_SCHEDULER: tcp://dask-scheduler:8786
    depends_on:
      prefect-server: {condition: service_healthy}

  # Fails, and so runs again, until the worker has made its pool.
  register:
    <<: *fillpoint
    restart: on-failure
    command: [prefect, --no-prompt, deploy, --all]
    environment: *prefect
    depends_on: [prefect-worker]

  # Dask runs any code that it is sent, so its ports stay inside the network.
  dask-scheduler:
    <<: *fillpoint
    command: [dask, scheduler, --no-dashboard]

  dask-worker:
    <<: *fillpoint
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads, "1", --memory-limit, &memory "${WORKER_MEMORY:-4g}", --no-dashboard]
    environment: *storage
    deploy: {replicas: 2, resources: {limits: {memory: *memory}}}

  # SeaweedFS takes these keys as its only identity.
  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command: [server, -dir=/data, -master.telemetry=false, -volume.max=0, -s3]
    environment: *keys
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["s3:/data"]

volumes:
  prefect:
  s3:
