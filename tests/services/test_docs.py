"""The manual's commands and snippets run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import orderloom
from orderloom import catalog
from tests.support import solve

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
RUNNERS = {"sh": ["bash", "-euc"], "python": [sys.executable, "-c"]}


def blocks_in(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.xdist_group("host")
@pytest.mark.parametrize(
    ("name", "outputs"),
    [
        ("tutorial", ["S00018", "flashing-1 is", "The plan keeps every rule."]),
        ("solving", ["The plan keeps every rule."]),
        ("files", ["makespan"]),
        (
            "order-book",
            [
                *("8 units could be had by 2027-01-05", "bench needs", "SO-1: 8 x table, completed"),
                *(
                    "SO-2: 8 x table, at risk",
                    "30 units could be had by 2027-01-04",
                    "SO-1: 70 x chair, at risk",
                ),
            ],
        ),
        ("erp", ["published 2 events", "0 dead letters"]),
        ("clients", ["22.0", "STATE_WAITING", "operations/"]),
    ],
)
def test_a_page_runs_from_top_to_bottom(name, outputs, host, tmp_path):
    """A block whose first line is `# NAME` is a file. Blocks marked `console` need more than a test has."""
    environment = os.environ | {"ORDERLOOM_SERVER": host.address, "COLUMNS": "300"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    printed = ""
    for language, text in blocks_in(ROOT / "docs" / f"{name}.md"):
        if file := re.match(r"# (\S+\.\w+)\n", text):
            (tmp_path / file[1]).write_text(text[file.end() :])
        elif language in RUNNERS:
            environment |= re.findall(r"^export (\w+)=(\S+)", text, re.MULTILINE)
            command = [*RUNNERS[language], text.replace("127.0.0.1:50051", host.address)]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stderr
            printed += done.stdout
    assert [text for text in outputs if text not in printed] == [], printed


@pytest.mark.parametrize("name", catalog.NAMES)
def test_a_problems_page_opens_with_a_problem_that_solves(name, tmp_path):
    text = next(
        text for language, text in blocks_in(ROOT / "docs" / "problems" / f"{name}.md") if language == "yaml"
    )
    (tmp_path / "problem.yaml").write_text(text)
    assert solve(orderloom.load(tmp_path / "problem.yaml"), work_limit=0.2).WhichOneof("kind") == name


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text())
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
