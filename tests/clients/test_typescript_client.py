"""The TypeScript library, installed from its archive outside the checkout."""

import os
import shutil
import subprocess

from support.example_datasets import MARKUP
from support.paths import CLIENTS, ROOT
from support.server import Server

NPM_BIN = CLIENTS / "node_modules/.bin"


def test_it_works_in_node(npm_project, example_server, bluerank):
    shutil.copy(ROOT / "tests/clients/client.test.js", npm_project)
    with Server(bluerank, "--token=t") as empty:
        env = os.environ | {
            "EXAMPLE_SERVER": example_server.url,
            "EMPTY_SERVER": empty.url,
            "MARKUP": MARKUP,
        }
        subprocess.run(
            ["node", "client.test.js"], cwd=npm_project, env=env, check=True, timeout=200
        )


def test_its_types_reach_a_user(npm_project):
    (npm_project / "use.ts").write_text("""
        import { Client } from "bluerank";
        const client = new Client();
        export const count: number = (await client.step("a", 0)).source_points;
        // @ts-expect-error
        client.submit({ inputs: [], method: "best" });
    """)
    flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022"]
    subprocess.run([NPM_BIN / "tsc", *flags, "use.ts"], cwd=npm_project, check=True)


def test_its_types_are_those_of_the_api(example_server, tmp_path):
    (tmp_path / "api.json").write_bytes(example_server.get("/openapi.json").body)
    command = [NPM_BIN / "openapi-typescript", "--default-non-nullable=false", "api.json"]
    generated = subprocess.run(
        command, cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    committed = (CLIENTS / "typescript/src/schema.ts").read_text()
    assert generated == committed, (
        "run `npm run schema -w typescript -- URL/openapi.json` in clients/"
    )
