"""The build backend: Hatchling, which also compiles the kernels into a wheel."""

import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from hatchling.build import *  # noqa: F403
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TO_COMPILE = ("click", "msgpack", "numba", "numpy", "pydantic")


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """An editable install compiles nothing, so these are not among the requirements of every build."""
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [requirement for requirement in project["dependencies"] if requirement.startswith(TO_COMPILE)]


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
        command = [sys.executable, "-B", "-m", "mapest.methods.prebuild", "--ship", self._folder.name]
        if subprocess.run(command, cwd=f"{self.root}/service", env=environment, check=False).returncode:
            self.app.display_warning("the kernels could not be compiled, so the first start will do that")
            return
        build_data["force_include"][self._folder.name] = "mapest/methods/compiled"
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
