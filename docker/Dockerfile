# From the repository's root:
#   docker build -f docker/Dockerfile --target gpu -t gputs .
#   docker build -f docker/Dockerfile --target cpu -t gputs:cpu .
ARG PYTHON=3.12

FROM python:${PYTHON}-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml CMakeLists.txt README.md LICENSE /src/
COPY gputs /src/gputs
COPY kernels /src/kernels
RUN python -m venv /opt/gputs
RUN /opt/gputs/bin/pip wheel --no-cache-dir --no-deps --wheel-dir /wheels /src
RUN /opt/gputs/bin/pip install --no-cache-dir /wheels/gputs-*.whl
# An install without its extension succeeds; an image without it should not.
RUN /opt/gputs/bin/gputs check --backend cpu
RUN /opt/gputs/bin/pip install --no-cache-dir "$(echo /wheels/gputs-*.whl)[cluster,plot,s3]"

FROM python:${PYTHON}-slim AS runtime
# Like /tmp, /cache is writable with any --user.
RUN useradd --create-home --uid 1000 gputs && install -d -o gputs /data && install -d -m 1777 /cache
ENV PATH=/opt/gputs/bin:$PATH
USER gputs
WORKDIR /data
ENTRYPOINT ["gputs"]
CMD ["info"]

FROM runtime AS cpu
COPY --from=build /opt/gputs /opt/gputs

FROM build AS build-gpu
# 13 needs driver 580 or later; 12 needs 525, and also runs on the V100 and P100.
ARG CUDA=13
RUN /opt/gputs/bin/pip install --no-cache-dir "$(echo /wheels/gputs-*.whl)[cuda${CUDA}]"

FROM runtime AS gpu
COPY --from=build-gpu /opt/gputs /opt/gputs
# A named volume here keeps the compiled kernels from one run to the next.
VOLUME /cache
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility CUPY_CACHE_DIR=/cache
