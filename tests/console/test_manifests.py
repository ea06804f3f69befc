"""The console's manifests are tied to the program and to the services' manifests."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import requests
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from orderloom.cli.operating import SERVICE_NAMES
from orderloom.solving.run import version
from tests.control_plane import render

pytestmark = pytest.mark.xdist_group("console")

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVERS = ",".join(f"{name}:50051" for name in SERVICE_NAMES)


def test_compose_gives_it_the_four_services_and_no_store():
    console = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["console"]
    assert (console["command"], console["ports"]) == (["console"], ["127.0.0.1:8080:8080"])
    assert console["environment"]["ORDERLOOM_SERVER"] == SERVERS
    assert "ORDERLOOM_DATABASE_URL" not in console["environment"]


def test_the_pods_command_passes_its_probe_and_asks_for_a_token(site, tmp_path):
    parts = {each["kind"]: each for each in yaml.safe_load_all(render(DEPLOY / "kubernetes" / "console"))}
    (container,), settings = (
        parts["Deployment"]["spec"]["template"]["spec"]["containers"],
        parts["ConfigMap"]["data"],
    )
    assert (container["image"], settings["ORDERLOOM_SERVER"]) == (f"orderloom:{version()}", SERVERS)
    key = ec.generate_private_key(ec.SECP256R1()).public_key()
    (tmp_path / "key").write_bytes(
        key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    )
    local = {
        "HOST": "127.0.0.1",
        "CONSOLE_PORT": "0",
        "SERVER": site.host.address,
        "JWT_PUBLIC_KEY_FILE": str(tmp_path / "key"),
    }
    environment = os.environ | settings | {f"ORDERLOOM_{name}": value for name, value in local.items()}
    command = [sys.executable, "-m", "orderloom", *container["args"]]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(line for line in process.stderr if line.startswith("The console is at")).split()[-1]
            assert requests.get(
                url + container["livenessProbe"]["httpGet"]["path"], headers={"host": "pod"}
            ).ok
            response = requests.get(url, headers={"host": "orderloom.example.com"}, allow_redirects=False)
            assert response.headers["location"].startswith("/sign-in")
        finally:
            process.terminate()
