"""What a user sets up first. `tests/install` tries the ways of installing the binary."""

import os
import subprocess
import sys
from pathlib import Path

from support.paths import BINARY, CLIENTS


def stdout_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def test_the_wheel_works_outside_the_checkout(example_server, tmp_path):
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    stdout_of(*pip, "wheel", "--no-deps", "--no-build-isolation", CLIENTS / "python", cwd=tmp_path)
    stdout_of(*pip, "install", "--no-deps", "--target=site", *tmp_path.glob("*.whl"), cwd=tmp_path)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": "site"}}
    script = f"""import bluerank
rows = bluerank.connect("{example_server.url}").dataset("ball").points(to=9).to_arrow()
print(bluerank.__file__, len(rows))"""
    path, rows = stdout_of(sys.executable, "-c", script, **options).split()
    assert (Path(path).parent, rows) == (tmp_path / "site/bluerank", "9")
    assert (tmp_path / "site/bluerank/py.typed").exists()
    assert "--server" in stdout_of("site/bin/bluerank-view", "--help", **options)


def test_completions(bluerank):
    for shell in ["zsh", "fish", "powershell", "elvish"]:
        assert "max-error" in bluerank.run("completions", shell).stdout
    press_tab = """
        COMP_WORDS=(bluerank rank --max-e)
        COMP_CWORD=2
        _bluerank bluerank --max-e rank
        echo "${COMPREPLY[@]}"
    """
    script = bluerank.run("completions", "bash").stdout
    assert stdout_of("bash", input=f"{script}\n{press_tab}") == "--max-error\n"


def test_the_rust_example_appends_steps(bluerank):
    example = Path(BINARY).parent / "examples/simulation"
    assert "disc has 5 steps" in stdout_of(example, bluerank.store)
    steps = [bluerank.export("disc", "--step", step) for step in (0, 4)]
    assert [len(step) for step in steps] == [2000, 2000] and "speed" in steps[0].column_names
    assert len(set(steps[0]["_index"].to_pylist()) & set(steps[1]["_index"].to_pylist())) > 1000
