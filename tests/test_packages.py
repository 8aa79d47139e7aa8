"""The wheel and the source archive install outside the checkout, and run the main job."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from functools import partial

from fillpoint.engine.numerics import BUILT_IN
from fillpoint.schemas.version import VERSION
from tests.support.chains import sales_of, saved, steady_sales
from tests.support.commands import BIN, arguments
from tests.support.outside_data import ROOT

call = partial(subprocess.run, check=True, stdout=subprocess.PIPE, text=True, timeout=280)


def test_a_wheel_built_from_the_source_archive_plans_a_chain_without_compiling(tmp_path):
    """Installing the archive builds this same wheel. `make test-newest` does that from nothing."""
    build = [
        BIN / "uv",
        "build",
        "--quiet",
        "--no-build-isolation",
        "--python",
        sys.executable,
        "-o",
        tmp_path,
    ]
    call([*build, "--sdist", ROOT])
    shutil.unpack_archive(tmp_path / f"fillpoint-{VERSION}.tar.gz", tmp_path)
    source = tmp_path / f"fillpoint-{VERSION}"
    site = tmp_path / "site"
    shutil.copytree(BUILT_IN, source / BUILT_IN.relative_to(ROOT))  # this spares minutes of compiling
    call([*build, "--wheel", source])
    (wheel,) = tmp_path.glob("*.whl")
    assert f"-cp{sys.version_info.major}{sys.version_info.minor}-" in wheel.name and "-any" not in wheel.name
    call(
        [
            BIN / "uv",
            "pip",
            "install",
            "--quiet",
            "--python",
            sys.executable,
            "--no-deps",
            "--target",
            site,
            wheel,
        ]
    )
    (site / "fillpoint" / "__init__.py").touch()  # so that the checkout's own installation is not found
    env = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    where = call(
        [sys.executable, "-c", "import fillpoint.flows as own; print(own.__file__)"], env=env, cwd=site
    )
    assert where.stdout.startswith(str(site))
    settings = saved(tmp_path, sales_of(steady_sales(300, 210))) | {
        "out": "out",
        "target": 0.98,
        "json": True,
    }
    command = [site / "bin" / "fillpoint", *arguments("run", settings)]
    summary = json.loads(call(command, env=env, cwd=tmp_path).stdout)
    assert summary["version"] == VERSION and summary["fill_rate"] >= 0.98
    assert len(list(site.glob("fillpoint/*/py.typed"))) == 3
    # A reader's small kernel may meet a new width of codes. Nothing else may be missing.
    compiled = {path.name.partition(".")[0] for path in tmp_path.glob("cache/*/*")}
    assert compiled <= {"shuffling", "totals"}


def test_the_build_asks_for_the_dependencies_as_the_package_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert set(project["build-system"]["requires"]) - set(project["project"]["dependencies"]) == {
        "setuptools>=77"
    }
