"""A real Prometheus scrapes the services, and answers every query of the dashboard and the alerts."""

import json
import re
import subprocess
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
import yaml

from orderloom.app import SERVICES
from tests.hosts import small_problem
from tests.parts import SERVERS, eventually, free_port, is_listening, program
from tests.plants import event, workshop

MONITORING = Path(__file__).parents[2] / "deploy" / "monitoring"

pytestmark = pytest.mark.xdist_group("host")


def tool(name):
    return program(name, "make build/servers/prometheus", SERVERS / "prometheus" / "usr" / "bin")


def test_promtool_accepts_the_configuration_and_the_alerts_fire():
    for command in (["check", "config", "prometheus.yaml"], ["test", "rules", "alerts.test.yaml"]):
        found = subprocess.run([tool("promtool"), *command], cwd=MONITORING, capture_output=True, text=True)
        assert found.returncode == 0, found.stdout + found.stderr


def test_every_query_has_data(host, client, tmp_path):
    client.order_acceptance.Apply(event("monitored", set_plant=workshop()))
    client.solve(small_problem("material_supply"))
    job = {
        "job_name": "orderloom",
        "scrape_interval": "1s",
        "static_configs": [{"targets": [host.metrics_address]}],
    }
    (tmp_path / "config.yaml").write_text(yaml.dump({"scrape_configs": [job]}))
    port = free_port()

    def query(expression):
        if is_listening(port):
            url = f"http://127.0.0.1:{port}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
            try:
                return json.load(urllib.request.urlopen(url))["data"]["result"]
            except urllib.error.HTTPError as error:
                if error.code != 503:  # Still starting.
                    raise
        return None

    flags = [
        f"--config.file={tmp_path}/config.yaml",
        f"--storage.tsdb.path={tmp_path}",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    with subprocess.Popen([tool("prometheus"), *flags], stderr=subprocess.DEVNULL) as prometheus:
        try:
            for panel in json.loads((MONITORING / "grafana" / "dashboard.json").read_text())["panels"]:
                eventually(lambda panel=panel: query(panel["targets"][0]["expr"]))
            assert {each["metric"]["service"] for each in query("orderloom_queued_events")} >= set(SERVICES)
            for rule in yaml.safe_load((MONITORING / "alerts.yaml").read_text())["groups"][0]["rules"]:
                assert query(rule["expr"]) is not None
                assert all(query(name) for name in re.findall(r"orderloom_\w+", rule["expr"]))
        finally:
            prometheus.terminate()
