"""The clients in examples/, generated from protos/ and run against the services."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.parts import program
from tools.generate_stubs import copy_google_protos

pytestmark = pytest.mark.xdist_group("host")

EXAMPLES = Path(__file__).parents[2] / "examples"
TOOLS = {
    "go": ("go", "micromamba install --channel conda-forge go"),
    "java": ("mvn", "apt-get install maven"),
}


@pytest.mark.parametrize("language", TOOLS)
def test_the_example_solves_orders_and_reads_an_error(language, host):
    """It runs by the command in its own opening comment."""
    program(*TOOLS[language])
    copy_google_protos()
    source = next(EXAMPLES.glob("go/main.go" if language == "go" else "java/src/**/Example.java"))
    command = re.search(r"(go generate|mvn ).*127\.0\.0\.1:50051", source.read_text())[0]
    done = subprocess.run(
        ["sh", "-c", command.replace("127.0.0.1:50051", host.address)],
        cwd=EXAMPLES / language,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for expected in (
        "progress: STATE_SUCCEEDED",
        "makespan: 13",
        "promised: 2027-01-08",
        "refused: INVALID_INPUT",
    ):
        assert expected in done.stdout
    assert re.search(r"field: \S*requested_date: \w+", done.stdout)
