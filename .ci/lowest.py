"""Print the lowest versions that pyproject.toml allows, as requirements for pip.

python .ci/lowest.py [dependencies] [EXTRA ...]
"""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
groups = {"dependencies": project["dependencies"], **project["optional-dependencies"]}
for group in sys.argv[1:]:
    for requirement in groups[group]:
        if ">=" not in requirement:
            sys.exit(f"{requirement} in pyproject.toml has no lower bound.")
        print(requirement.replace(">=", "=="))
