"""Kafka Connect with Debezium, set up from deploy/debezium, and Apicurio's schema registry."""

import contextlib
import json
import os
import shutil

import urllib3

from orderloom.erp.mapping import load_mapping
from tests.erp.databases import PASSWORD, SETTINGS
from tests.parts import SERVERS, Daemon, eventually, free_port, new_folder, require_java_servers
from tests.topics import new_prefix
from tools import kafka


class Connect:
    def __init__(self, servers):
        require_java_servers("kafka", "debezium")
        self._servers, self._folder, self._port = servers, new_folder("connect"), free_port()
        converter = "org.apache.kafka.connect.json.JsonConverter"
        properties = {
            "bootstrap.servers": servers,
            "listeners": f"http://127.0.0.1:{self._port}",
            "key.converter": converter,
            "value.converter": converter,
            "offset.storage.file.filename": self._folder / "offsets",
            "offset.flush.interval.ms": 3_600_000,  # So that a crash always repeats changes.
            "plugin.discovery": "service_load",
            "config.providers": "env",
            "config.providers.env.class": "org.apache.kafka.common.config.provider.EnvVarConfigProvider",
            "config.providers.env.param.allowlist.pattern": "ERP_PASSWORD",
        }
        command = kafka.java("org.apache.kafka.connect.cli.ConnectStandalone", "debezium")
        command.append(kafka.write_properties(self._folder / "worker.properties", properties))
        environment = os.environ | {"ERP_PASSWORD": PASSWORD}
        self._worker = Daemon(command, self._port, self._folder / "log", env=environment)
        self._connectors = {}
        self._wait()

    def add(self, erp, changes=None):
        """Start the shipped connector under a topic prefix of its own. Returns the mapping that reads it."""
        prefix = new_prefix()
        shipped = json.loads((SETTINGS / f"{erp.name}.json").read_text())["config"]
        own = {
            "slot.name": prefix.replace("-", "_"),
            "schema.history.internal.kafka.topic": f"{prefix}-history",
        }
        own = {name: value for name, value in own.items() if name in shipped}
        own |= {"database.hostname": "127.0.0.1", "topic.prefix": prefix} | erp.connector(self._servers)
        self._connectors[prefix] = shipped | own | (changes or {})
        self._ask("PUT", f"connectors/{prefix}/config", self._connectors[prefix])
        mapping = load_mapping(erp.name)
        topics = [topic.replace(erp.name, prefix, 1) for topic in mapping.topics]
        return mapping.model_copy(
            update={"name": prefix, "topics": topics, "products": {"42": "stool", "43": "timber"}}
        )

    def remove(self, name):
        del self._connectors[name]
        self._ask("DELETE", f"connectors/{name}")

    @contextlib.contextmanager
    def stopped(self, name):
        """A stop saves the connector's offsets."""
        self._ask("PUT", f"connectors/{name}/stop")
        eventually(lambda: not self._ask("GET", f"connectors/{name}/status")["tasks"])
        yield
        self._ask("PUT", f"connectors/{name}/resume")

    def forget_offsets(self, name):
        self._ask("DELETE", f"connectors/{name}/offsets")

    @contextlib.contextmanager
    def crashed(self):
        self._worker.close()
        yield
        self._worker.launch()
        self._wait()
        for name, config in self._connectors.items():  # A standalone worker keeps only offsets.
            self._ask("PUT", f"connectors/{name}/config", config)

    def close(self):
        self._worker.close()
        shutil.rmtree(self._folder)

    def _wait(self):
        self._worker.wait()
        eventually(lambda: urllib3.request("GET", f"http://127.0.0.1:{self._port}/health").status == 200)

    def _ask(self, method, path, document=None):
        answer = urllib3.request(method, f"http://127.0.0.1:{self._port}/{path}", json=document, timeout=120)
        assert answer.status < 300, answer.data
        return answer.data and answer.json()


@contextlib.contextmanager
def schema_registry(folder):
    """The root of its APIs."""
    require_java_servers("registry")
    (jar,), port = (SERVERS / "registry").glob("*-runner.jar"), free_port()
    place = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    command = [*kafka.JAVA, "-Xmx384m", *place, "-jar", jar]
    with contextlib.closing(Daemon(command, port, folder / "registry.log", cwd=folder).wait()):
        yield f"http://127.0.0.1:{port}/apis"
