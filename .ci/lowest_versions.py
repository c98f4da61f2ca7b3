"""Print a pin for the lowest version of each library that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def lowest(requirement: str) -> str:
    bounded = re.fullmatch(r"([\w.\[\]-]+)>=([\d.]+)(,[<!][^;]*)?", requirement.replace(" ", ""))
    if not bounded:
        raise ValueError(f"write {requirement!r} as 'name>=version', so that it can be tested")
    return f"{bounded[1]}=={bounded[2]}"


def pins(project: dict) -> list[str]:
    extras = [needs for name, needs in project["optional-dependencies"].items() if name != "test"]
    needs = [need for group in [project["dependencies"], *extras] for need in group]
    return [lowest(need) for need in needs if ";" not in need]  # those are caps for one platform


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    print(*pins(settings["project"]), sep="\n")
