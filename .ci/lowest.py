"""Print each dependency that users install, pinned to its lower bound."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in ("cluster", "formats", "genetics")]
for group in [project["dependencies"], *extras]:
    for requirement in group:
        if ">=" not in requirement:
            sys.exit(f"{requirement} has no lower bound.")
        print(requirement.replace(">=", "=="))
