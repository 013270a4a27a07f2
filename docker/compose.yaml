# A scheduler with workers. It runs any code that it is sent, so its port opens on this host alone.
# /data is the folder GPUTS_DATA, by default docker/data, and the services write to it as GPUTS_USER.
#   export GPUTS_DATA=$PWD/data GPUTS_USER=$(id -u):$(id -g)
#   docker compose -f docker/compose.yaml --profile gpu up --build    (or --profile cpu)
#   docker compose -f docker/compose.yaml run --rm client fit /data/sales --model auto \
#       --out /data/out --scheduler tcp://scheduler:8786
# No service names an image, so each gets a tag of its own. They share their layers.
x-gputs: &gputs
  build: &build
    context: ..
    dockerfile: docker/Dockerfile
    target: cpu
  user: &user ${GPUTS_USER:-1000:1000}
  environment: &environment
    HOME: /tmp
  volumes:
    - ${GPUTS_DATA:-./data}:/data
    - kernels:/cache
  depends_on:
    data: {condition: service_completed_successfully}

x-worker: &worker
  <<: *gputs
  entrypoint: [dask, worker]
  command: ["tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
  depends_on: [scheduler]

services:
  # Docker makes a missing folder for root. This gives the folder, but nothing in it, to the user.
  data:
    <<: *gputs
    user: "0:0"
    environment:
      OWNER: *user
    entrypoint: [sh, -c]
    command: ['[ "$$(stat -c %u /data)" != 0 ] || chown "$$OWNER" /data']
    depends_on: []

  scheduler:
    <<: *gputs
    entrypoint: [dask, scheduler]
    command: [--port, "8786", --no-dashboard]
    ports:
      - 127.0.0.1:8786:8786

  cpu-worker:
    <<: *worker
    profiles: [cpu]
    environment:
      <<: *environment
      GPUTS_BACKEND: cpu
    deploy:
      replicas: ${GPUTS_WORKERS:-2}

  # One for each GPU: copy this service with the next device id.
  gpu-worker:
    <<: *worker
    profiles: [gpu]
    build:
      <<: *build
      target: gpu
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, device_ids: ["0"], capabilities: [gpu]}

  client:
    <<: *gputs
    profiles: [client]

# What CuPy has compiled, kept when the containers are removed.
volumes:
  kernels:
