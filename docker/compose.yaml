# A scheduler with workers. It runs any code that it is sent, so its port opens on this host alone.
#   docker compose -f docker/compose.yaml --profile gpu up --build    (or --profile cpu)
#   docker compose -f docker/compose.yaml run client fit /data/sales --model auto --out /data/out \
#       --scheduler tcp://scheduler:8786
x-gputs: &gputs
  build:
    context: ..
    dockerfile: docker/Dockerfile
  image: gputs
  volumes:
    - ${GPUTS_DATA:-./data}:/data
    - kernels:/cache

x-worker: &worker
  <<: *gputs
  entrypoint: [dask, worker]
  command: ["tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
  depends_on: [scheduler]

services:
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
      GPUTS_BACKEND: cpu
    deploy:
      replicas: ${GPUTS_WORKERS:-2}

  # One for each GPU: copy this service with the next device id.
  gpu-worker:
    <<: *worker
    profiles: [gpu]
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
