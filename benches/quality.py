"""Runs the experiments of docs/quality.md, and rewrites its tables and plots.

    python benches/quality.py [sinc] [street] [abc] [size] [halos]
                              [scan] [shares] [balance] [coverage] [rare] [metric]

Those of the second line need BLUERANK_CORPUS to name the folder with las/lone-star.copc.laz and
las/autzen_trim.laz.
"""

import argparse
import re

from experiments import clouds, distances, fairness, flows, sinc
from workspace import ROOT, temporary_workspace

PAGE = ROOT / "docs/quality.md"
EXPERIMENTS = {
    "sinc": sinc.run,
    "street": flows.street,
    "abc": flows.abc,
    "size": clouds.size,
    "halos": clouds.halos,
    "scan": clouds.scan,
    "shares": fairness.shares,
    "balance": fairness.balance,
    "coverage": distances.coverage,
    "rare": fairness.rare,
    "metric": distances.metric,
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
