"""What a user sets up first. `tests/install` tries the ways of installing the binary."""

import os
import subprocess
import sys
from pathlib import Path

from support.paths import BINARY, CLIENTS


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def test_the_wheel_works_outside_the_checkout(served, tmp_path):
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", CLIENTS / "python", cwd=tmp_path)
    run(*pip, "install", "--no-deps", "--target=site", *tmp_path.glob("*.whl"), cwd=tmp_path)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": "site"}}
    job = f"""import bluerank
rows = bluerank.connect("{served.url}").dataset("ball").points(to=9).to_arrow()
print(bluerank.__file__, len(rows))"""
    path, rows = run(sys.executable, "-c", job, **options).split()
    assert (Path(path).parent, rows) == (tmp_path / "site/bluerank", "9")
    assert (tmp_path / "site/bluerank/py.typed").exists()
    assert "--server" in run("site/bin/bluerank-view", "--help", **options)


def test_completions(bluerank):
    for shell in ["zsh", "fish", "powershell", "elvish"]:
        assert "max-error" in bluerank.run("completions", shell).stdout
    ask = 'COMP_WORDS=(bluerank rank --max-e); COMP_CWORD=2; _bluerank bluerank --max-e rank; echo "${COMPREPLY[@]}"'  # noqa: E501
    script = bluerank.run("completions", "bash").stdout
    assert run("bash", input=f"{script}\n{ask}") == "--max-error\n"


def test_the_rust_example_appends_steps(bluerank):
    example = Path(BINARY).parent / "examples/simulation"
    assert "disc has 5 steps" in run(example, bluerank.store)
    steps = [bluerank.export("disc", "--step", step) for step in (0, 4)]
    assert [len(step) for step in steps] == [2000, 2000] and "speed" in steps[0].column_names
    assert len(set(steps[0]["_index"].to_pylist()) & set(steps[1]["_index"].to_pylist())) > 1000
