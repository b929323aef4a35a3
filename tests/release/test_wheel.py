import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import skimage.data
from PIL import Image

ROOT = Path(__file__).parents[2]

CHECK = """
import pathlib, sys, torchsubband, torchsubband_training.configs
for package in (torchsubband, torchsubband_training, torchsubband_training.configs):
    assert pathlib.Path(package.__file__).is_relative_to(sys.argv[1]), package
for name in torchsubband.list_banks():
    torchsubband.load(name)
"""


def test_the_wheel_is_whole_and_works_outside_the_checkout(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    work.mkdir()
    for folder in ("torchsubband", "torchsubband_launcher", "training", "configs"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    wanted = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-index", "--no-build-isolation"),
    )
    run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
    run(*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl"))
    homes = {"training": "torchsubband_training", "configs": "torchsubband_training/configs"}
    installed = [re.sub(r"^\w+", lambda top: homes.get(top[0], top[0]), name) for name in wanted]
    assert [name for name in installed if not (site / name).is_file()] == []
    assert sum(path.stat().st_size for path in site.rglob("*.safetensors")) < 3e6

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    run(sys.executable, "-c", CHECK + re.search(r"(?ms)^```python\n(.*?)^```", readme)[1], site)
    run(site / "bin/torchsubband-train", "fit", "--config", "db2-quincunx")
    [trained] = work.glob("outputs/*.safetensors")
    assert "quincunx" in run(site / "bin/torchsubband", "inspect", trained, "--json")
    Image.fromarray(skimage.data.camera()[:96, :96]).save(work / "photo.png")
    run(site / "bin/torchsubband", "compress", "photo.png", "photo.tsb", "--bpp", "1")
    assert 0 < (work / "photo.tsb").stat().st_size <= 96 * 96 / 8
