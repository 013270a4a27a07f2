"""Installing into clean environments, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()


def stage(name):
    """A stage's instructions, after those of the stage that it starts from."""
    base, body = re.search(
        rf"^FROM (\S+) AS {name}\n(.*?)(?=^FROM|\Z)", DOCKERFILE, re.M | re.S
    ).groups()
    return ([] if ":" in base else stage(base)) + [
        line for line in body.splitlines() if line[:1].isupper()
    ]


def replay(lines, folder, **variables):
    """Follow COPY and RUN with the image's paths moved into ``folder``; apt is left out."""
    environment = os.environ | variables
    for line in lines:
        line = re.sub(r"(?<=[ (])/(src|opt|wheels)", rf"{folder}/\1", line)
        verb, *words = line.split()
        if verb == "COPY":
            for source in words[:-1]:
                if (ROOT / source).is_dir():
                    shutil.copytree(ROOT / source, words[-1], ignore=shutil.ignore_patterns("*.so"))
                else:
                    Path(words[-1]).mkdir(exist_ok=True)
                    shutil.copy(ROOT / source, words[-1])
        elif verb == "RUN" and "apt-get" not in line:
            command = line.removeprefix("RUN ").replace("python -m", f"{sys.executable} -m")
            subprocess.run(
                command, shell=True, check=True, cwd=folder, env=environment, capture_output=True
            )


@pytest.mark.parametrize("target", ["cpu", "gpu"])
def test_images_run_as_an_ordinary_user(target):
    assert [line for line in stage(target) if line.startswith("USER")] == ["USER gputs"]


def test_without_a_compiler_the_install_succeeds_but_the_image_does_not(tmp_path):
    with pytest.raises(subprocess.CalledProcessError) as failed:
        replay(stage("build"), tmp_path, CXX="/no/such/compiler")
    assert b"cpu back end is unavailable" in failed.value.stderr
    script = """
import gputs
from gputs._backends import cuda_source
fit = gputs.ARIMA((1, 0, 0)).fit([1, 3, 2, 5, 4, 6])
print(fit.ok, (cuda_source.HEADERS / "cuda/launch.hpp").exists())
"""
    done = subprocess.run(
        [tmp_path / "opt/gputs/bin/python", "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "[ True] True\n", done.stderr
    assert "slower numpy back end" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("cuda", ["12", "13"])
def test_the_images_install_commands_give_a_cupy_that_compiles_every_kernel(tmp_path, cuda):
    replay(stage("build-gpu"), tmp_path, CUDA=cuda)
    scripts = tmp_path / "opt/gputs/bin"
    report = subprocess.check_output([scripts / "gputs", "info"], cwd=tmp_path, text=True)
    assert re.search(r"cuda +(unavailable: no usable GPU or driver|NVIDIA)", report)
    architectures = ["75", "80", "90", "120"] if cuda == "13" else ["80"]
    subprocess.run(
        [scripts / "python", ROOT / "tests/cuda/nvrtc.py", *architectures], cwd=tmp_path, check=True
    )
    shutil.rmtree(tmp_path)  # Gigabytes.
