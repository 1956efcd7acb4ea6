"""Repeats the paper's experiments, and rewrites the tables and plots of docs/quality.md.

    python benches/quality.py [sinc] [street] [abc] [size] [halos] [scan]

`scan` needs BLUERANK_CORPUS to name the folder with las/lone-star.copc.laz.
"""

import argparse
import re

from experiments import clouds, flows, sinc
from workspace import ROOT, temporary_workspace

PAGE = ROOT / "docs/quality.md"
EXPERIMENTS = {
    "sinc": sinc.run,
    "street": flows.street,
    "abc": flows.abc,
    "size": clouds.size,
    "halos": clouds.halos,
    "scan": clouds.scan,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(EXPERIMENTS))
    names = parser.parse_args().experiments
    if unknown := set(names) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {', '.join(sorted(unknown))}")
    for name in names:
        with temporary_workspace() as workspace:
            tables = EXPERIMENTS[name](workspace)
        print(f"{name}\n\n{tables}\n", flush=True)
        start, end = f"<!-- {name} -->", "<!-- end -->"
        section = re.compile(f"{start}.*?{end}", re.DOTALL)
        PAGE.write_text(section.sub(f"{start}\n\n{tables}\n\n{end}", PAGE.read_text()))


if __name__ == "__main__":
    main()
