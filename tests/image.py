"""The Dockerfile's steps and a Pod's containers as plain processes, where no container engine runs.

A folder stands for the image's root. This tests the commands and the files, not the base image or the user.
"""

import json
import os
import platform
import re
import shlex
import shutil
import string
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def instructions():
    text = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) (.*)$", text, re.MULTILINE)


class Image:
    def __init__(self, root):
        self.root, self.environment = root, {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        arguments, folder = {}, root
        for name, text in instructions():
            if name == "WORKDIR":
                (folder := root / text[1:]).mkdir(exist_ok=True)
            elif name == "COPY" and not text.startswith("--from"):  # Both stages share the one root.
                _copy_context(folder)
            elif name == "ARG":
                arguments.update([text.split("=")])
                arguments |= {} if platform.machine() == "x86_64" else {"CPU": "generic"}
            elif name == "ENV":
                expanded = string.Template(text).substitute(arguments, PATH="$PATH")
                self.environment |= {
                    key: value.replace("$PATH", self.environment["PATH"])
                    for key, value in (pair.split("=") for pair in shlex.split(self.relocated(expanded)))
                }
            elif name == "RUN":
                script = self.relocated(re.sub(r"&& useradd .*", "", text))
                # Compiling on every core would starve the low-priority solvers of tests that run beside it.
                command = ["nice", "-n", "19", "sh", "-c", script]
                subprocess.run(command, cwd=folder, env=os.environ | self.environment, check=True)
            elif name == "ENTRYPOINT":
                self._entrypoint = json.loads(text)
            else:
                assert name in ("FROM", "COPY", "USER", "EXPOSE", "CMD"), f"{name} is not followed here"

    def relocated(self, text, mounts=None):
        """The text with the image's paths moved under its root, or to where they are mounted."""
        places = {top: self.root / top[1:] for top in ("/opt", "/tmp")} | (mounts or {})
        return re.sub(rf"(?<![\w/])({'|'.join(places)})\b", lambda found: str(places[found[1]]), text)

    def process_of(self, container, settings, volumes):
        """The arguments of Popen for a container, given its variables and its volumes' folders."""
        mounts = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
        environment = {name: self.relocated(value, mounts) for name, value in settings.items()}
        for name, value in self.environment.items():
            environment[name] = value.replace(str(self.root / "tmp"), str(mounts["/tmp"]))
        command = [self.relocated(each, mounts) for each in self._entrypoint]
        return {"args": [*command, *container["args"]], "env": environment, "cwd": mounts["/tmp"]}


def _copy_context(folder):
    """What .dockerignore lets through."""
    for name in re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
