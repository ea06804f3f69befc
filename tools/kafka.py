"""Run one Apache Kafka node on loopback until it is stopped. Its data is kept from one run to the next."""

import argparse
import base64
import os
import socket
import subprocess
import sys
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

BUILD = Path(__file__).parent.parent / "build"
SERVERS = BUILD / "servers"
# A small heap and the quick compiler alone: these servers start often and share a machine.
JAVA = [
    "java",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def java(main_class: str, *libraries: str, megabytes: int = 512, options: Sequence[str] = ()) -> list[str]:
    class_path = os.pathsep.join(f"{SERVERS / name}/*" for name in ("kafka", *libraries))
    return [*JAVA, f"-Xmx{megabytes}m", *options, "-cp", class_path, main_class]


def new_cluster_id() -> str:
    return "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]  # Never starts like a flag.


def node_properties(number: int, port: int, controller_ports: Sequence[int]) -> dict[str, object]:
    """A node that is both broker and controller. Every node of the cluster has a copy of each partition."""
    num_nodes = len(controller_ports)
    return {
        "node.id": number,
        "process.roles": "broker,controller",
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_ports[number]}",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{p}" for n, p in enumerate(controller_ports)),
        "default.replication.factor": num_nodes,
        "min.insync.replicas": num_nodes // 2 + 1,
        "offsets.topic.replication.factor": num_nodes,
        "offsets.topic.num.partitions": 3,
        "transaction.state.log.replication.factor": num_nodes,
        "transaction.state.log.min.isr": num_nodes // 2 + 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    }


def write_properties(path: Path, properties: Mapping[str, object]) -> Path:
    path.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
    return path


def prepare_node(
    folder: Path, properties: Mapping[str, object], cluster_id: str, options: Sequence[str] = ()
) -> Path:
    """Write a node's settings, and format its storage if it has none. Returns the settings' file."""
    folder.mkdir(parents=True, exist_ok=True)
    settings = write_properties(folder / "server.properties", {**properties, "log.dirs": folder / "data"})
    if not (folder / "data" / "meta.properties").exists():
        arguments = ["format", "--config", str(settings), "--cluster-id", cluster_id]
        command = [*java("kafka.tools.StorageTool", options=options), *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, help="default: build/kafka-PORT")
    given = parser.parse_args()
    port, folder = given.port, given.data or BUILD / f"kafka-{given.port}"
    if is_listening(port):
        sys.exit(f"Port {port} is in use. Choose another with `make kafka KAFKA_PORT=N`.")
    settings = prepare_node(folder, node_properties(0, port, [free_port()]), new_cluster_id())
    print(f"Kafka is starting on 127.0.0.1:{port}, with its data in {folder}. Ctrl-C stops it.", flush=True)
    os.execvp("java", [*java("kafka.Kafka", megabytes=1024), str(settings)])


if __name__ == "__main__":
    main()
