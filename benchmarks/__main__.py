"""Run benchmark suites, one after another, and print their tables as Markdown."""

import argparse
import importlib
import multiprocessing
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from orderloom.solving.options import usable_cores

SUITES = sorted(path.stem for path in (Path(__file__).parent / "suites").glob("[a-z]*.py"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
    parser.add_argument("--cases", type=Path, help="the folder of public benchmark files")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {', '.join(unknown)}")
    print(f"{usable_cores()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.suites or SUITES:
        suite = importlib.import_module(f"benchmarks.suites.{name}")
        print(f"\n## {name}\n\n{suite.__doc__}", flush=True)
        # A new process for each, so that no suite's heap or threads slow the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(suite.run, arguments.cases).result()


if __name__ == "__main__":
    main()
