"""Real servers, started on loopback for the tests, chaos runs and benchmarks.

A server that is not installed skips the test that wants it. ORDERLOOM_TEST_POSTGRES (a URL whose user may
create databases) and ORDERLOOM_TEST_KAFKA (HOST:PORT) point most tests at servers of your own instead.
"""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest import SkipTest

import psycopg
from sqlalchemy import make_url

from tools import kafka
from tools.kafka import SERVERS, free_port, is_listening

# Database servers refuse to run as root.
UNPRIVILEGED = {"user": "nobody"} if os.geteuid() == 0 else {}


def program(name, install, *folders):
    """The path of a program, or a skip that says how to install it."""
    places = [*map(str, folders), os.environ["PATH"], "/usr/sbin"]
    if not (found := shutil.which(name, path=os.pathsep.join(places))):
        raise SkipTest(f"{name} is missing; install it with `{install}`")
    return Path(found)


def require_java_servers(*names):
    program("java", "apt-get install default-jdk-headless maven")
    for name in names:
        if not (SERVERS / name).exists():
            raise SkipTest(f"{name} is missing; install it with `make build/servers/{name}`")


def eventually(condition, seconds=90):
    """Wait for a condition and return its value. The limit only ends a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def new_database(server_url):
    name = f"orderloom_{uuid.uuid4().hex}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return make_url(server_url).set(database=name).render_as_string(hide_password=False)


def new_folder(name, user=None):
    folder = Path(tempfile.mkdtemp(prefix=f"orderloom-{name}-"))
    if user:
        shutil.chown(folder, user)
    return folder


class Daemon:
    """A server process that is up once its port answers."""

    def __init__(self, command, port, log_file, **options):
        self.command, self.port, self.log_file, self._options = command, port, log_file, options
        self.launch()

    def launch(self):
        with self.log_file.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self._options)

    def wait(self):
        try:
            eventually(lambda: self.process.poll() is not None or is_listening(self.port), 180)
            assert self.process.poll() is None, self.log_file.read_text()[-3000:]
        except BaseException:
            self.close()
            raise
        return self

    def close(self):
        """As `kill -9` does."""
        self.process.kill()
        self.process.wait()


@contextlib.contextmanager
def web_server(answer):
    """The URL of an HTTP server. `answer` takes a request, and gives a status, headers and a document."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
            status, headers, document = answer(self)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        do_POST = do_GET  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def postgres_programs():
    versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    return program("initdb", "apt-get install postgresql", *versions).resolve().parent


class Postgres:
    def __init__(self):
        self.bin = postgres_programs()
        self.folder = new_folder("postgres", **UNPRIVILEGED)
        self.port = free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._run(
            "initdb", "--username=postgres", "--auth=trust", "--no-sync", "--encoding=UTF8", "--locale=C"
        )
        self.start()

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder} -c max_connections=300 -c wal_level=logical"
        self._run("pg_ctl", "--wait", f"--log={self.folder}/log", "-o", options, "start")

    def stop(self):
        """As abruptly as a crash: the next start recovers from the log."""
        self._run("pg_ctl", "--wait", "--mode=immediate", "stop")

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def _run(self, program, *arguments):
        command = [self.bin / program, "-D", self.folder / "data", *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=self.folder, **UNPRIVILEGED)


@contextlib.contextmanager
def pgbouncer(database_url):
    """The URL of the database through a PgBouncer in transaction mode, which has three connections to it."""
    command, url, port = (
        program("pgbouncer", "apt-get install pgbouncer"),
        make_url(database_url),
        free_port(),
    )
    folder = new_folder("pgbouncer", **UNPRIVILEGED)
    login = f"user={url.username}" + (f" password={url.password}" if url.password else "")
    (folder / "settings.ini").write_text(
        f"[databases]\n* = host={url.host} port={url.port or 5432} {login}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
    )
    with contextlib.closing(
        Daemon([command, folder / "settings.ini"], port, folder / "log", **UNPRIVILEGED).wait()
    ):
        yield url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
    shutil.rmtree(folder)


class Broker:
    """Apache Kafka. `adjust` changes each node's properties, and `java_options` go to its JVM."""

    def __init__(self, num_nodes=1, adjust=dict, java_options=()):
        require_java_servers("kafka")
        self.folder, cluster_id = new_folder("kafka"), kafka.new_cluster_id()
        ports, controller_ports = ([free_port() for _ in range(num_nodes)] for _ in range(2))
        self.address = ",".join(f"127.0.0.1:{port}" for port in ports)

        def launch(number):
            folder = self.folder / str(number)
            properties = adjust(kafka.node_properties(number, ports[number], controller_ports))
            settings = kafka.prepare_node(folder, properties, cluster_id, java_options)
            command = [*kafka.java("kafka.Kafka", options=java_options), settings]
            return Daemon(command, ports[number], folder / "log")

        with ThreadPoolExecutor() as pool:
            self.nodes = list(pool.map(launch, range(num_nodes)))
        self.start()

    def start(self):
        """Start the nodes that do not run."""
        for node in self.nodes:
            if node.process.returncode is not None:
                node.launch()
        for node in self.nodes:
            node.wait()

    def stop(self):
        for node in self.nodes:
            node.close()

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)
