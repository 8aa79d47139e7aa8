"""Builds the compiled kernels into the package, so that no run has to wait for them.

numba does the compiling, so no C compiler is needed. All else about the package is in pyproject.toml.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent.resolve()
KERNELS = Path("engine", "numerics", "compiled-kernels")


def precompile():
    """Into the source tree, where an editable installation and a later build find them."""
    with TemporaryDirectory() as folder:
        skipped = shutil.ignore_patterns("__pycache__", KERNELS.name)
        for part in ("engine", "flows", "schemas"):
            shutil.copytree(ROOT / part, Path(folder, "fillpoint", part), ignore=skipped)
        Path(folder, "fillpoint", "__init__.py").touch()  # so that no installed release is found instead
        env = {name: value for name, value in os.environ.items() if not name.startswith("FILLPOINT_")}
        command = [sys.executable, "-m", "fillpoint.flows._precompile", str(ROOT / KERNELS.parent)]
        if subprocess.run(command, cwd=folder, env=env).returncode:
            print("Not all kernels were compiled, so the first run will compile the rest.", file=sys.stderr)


class BuildWithKernels(build_py):
    def run(self):
        super().run()
        precompile()
        if not self.editable_mode and (ROOT / KERNELS).exists():
            built = Path(self.build_lib, "fillpoint", KERNELS)
            shutil.rmtree(built, ignore_errors=True)
            shutil.copytree(ROOT / KERNELS, built)


class WithMachineCode(Distribution):
    def has_ext_modules(self):
        """Tags the wheel with the Python and the platform that its kernels are for."""
        return True


setup(distclass=WithMachineCode, cmdclass={"build_py": BuildWithKernels})
