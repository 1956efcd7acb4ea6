"""The TypeScript library, installed from its archive outside the checkout."""

import os
import shutil
import subprocess

from support.client_datasets import MARKUP
from support.paths import CLIENTS, ROOT
from support.server import Server

TOOLS = CLIENTS / "node_modules/.bin"


def test_it_works_in_node(npm_project, served, bluerank):
    shutil.copy(ROOT / "tests/clients/client.test.js", npm_project)
    with Server(bluerank, "--token=t") as empty:
        env = os.environ | {"SERVED": served.url, "EMPTY": empty.url, "MARKUP": MARKUP}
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
    subprocess.run([TOOLS / "tsc", *flags, "use.ts"], cwd=npm_project, check=True)


def test_its_types_are_those_of_the_api(served, tmp_path):
    (tmp_path / "api.json").write_bytes(served.get("/openapi.json").body)
    command = [TOOLS / "openapi-typescript", "--default-non-nullable=false", "api.json"]
    made = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    stored = (CLIENTS / "typescript/src/schema.ts").read_text()
    assert made == stored, "run `npm run schema -w typescript -- URL/openapi.json` in clients/"
