"""The compose file, by reading it and by running its commands as local processes."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from gputs import Status, cluster
from tests.jobs import MODEL, check

DOCKER = Path(__file__).parents[1] / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def test_only_the_gpu_worker_builds_the_cuda_stage_and_no_two_services_share_a_tag():
    stages = re.findall(r"^FROM \S+ AS (\S+)", (DOCKER / "Dockerfile").read_text(), re.M)
    for name, service in SERVICES.items():
        assert "image" not in service
        target = service["build"]["target"]
        # The older builder builds every stage before its target.
        built = stages[: stages.index(target) + 1]
        assert any("gpu" in each for each in built) == (name == "gpu-worker")


def test_a_folder_that_docker_made_for_root_is_handed_to_the_services_user():
    users = {each["user"] for name, each in SERVICES.items() if name != "data"}
    assert users == {SERVICES["data"]["environment"]["OWNER"]}
    assert SERVICES["data"]["user"] == "0:0"
    for name in "scheduler", "client":
        waits = SERVICES[name]["depends_on"]
        assert waits["data"] == {"condition": "service_completed_successfully"}


def test_the_compose_files_commands_run_a_job(source, tmp_path):
    assert all(
        port.startswith("127.0.0.1:")
        for each in SERVICES.values()
        for port in each.get("ports", ())
    )
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    started = []
    try:
        for name in ("scheduler", "cpu-worker"):
            words = [
                word.replace("8786", port).replace("//scheduler", "//127.0.0.1")
                for word in SERVICES[name]["entrypoint"] + SERVICES[name]["command"]
            ]
            private = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
            started.append(
                subprocess.Popen(
                    [sys.executable, "-m", *words, *private],
                    cwd=tmp_path,
                    stderr=subprocess.DEVNULL,
                )
            )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("gputs._dask.workers.CONNECT_SECONDS", 60)
            job = cluster.fit(MODEL, source, tmp_path / "out", f"tcp://127.0.0.1:{port}", 3)
    finally:
        for process in started[::-1]:
            process.terminate()
            process.wait(30)
    assert job.statuses[Status.OK] > 300
    check(tmp_path / "out")
