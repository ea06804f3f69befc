"""Tryton from its makers' packages, with its sale, purchase, stock and production modules on PostgreSQL."""

import json
import os
import subprocess
from pathlib import Path
from unittest import SkipTest

import psycopg

from tests.erp.databases import PASSWORD, SETTINGS
from tests.parts import SERVERS, Postgres

PROGRAMS = SERVERS / "tryton" / "bin"
MODULES = "sale", "purchase", "stock", "production"


class Tryton(Postgres):
    name = "tryton"

    def __init__(self):
        if not PROGRAMS.exists():
            raise SkipTest("Tryton is missing; install it with `make build/servers/tryton`")
        super().__init__()
        self.figures = {}
        """As Tryton had them after the last thing that was done."""
        self._company = None

    def set_up(self):
        server = self.url.removesuffix("postgres")
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute("CREATE DATABASE tryton")
        (password := self.folder / "password").write_text("not a real password")
        environment = os.environ | {"TRYTOND_DATABASE__URI": server, "TRYTONPASSFILE": str(password)}
        admin = [PROGRAMS / "python", PROGRAMS / "trytond-admin", "-d", "tryton", "--email=admin@example.com"]
        subprocess.run([*admin, "--activate-dependencies", "-u", *MODULES], env=environment, check=True)
        with psycopg.connect(f"{server}tryton") as connection:
            connection.execute((SETTINGS / "tryton.sql").read_text())
            connection.execute(f"ALTER ROLE debezium PASSWORD '{PASSWORD}'")
        # Isolated, as this folder has modules whose names Tryton uses too.
        company = [
            PROGRAMS / "python",
            "-I",
            Path(__file__).with_name("tryton_company.py"),
            f"{server}tryton",
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._company = subprocess.Popen(company, env=environment, **pipes)

    def do(self, *request):
        """Call a method of tryton_company.Company."""
        print(json.dumps(request), file=self._company.stdin, flush=True)
        answer = self._company.stdout.readline()
        assert answer, "Tryton failed; see its standard error"
        result, self.figures = json.loads(answer)
        return result

    def connector(self, kafka):
        return {"database.port": str(self.port)}

    def close(self):
        if self._company:
            self._company.kill()
            self._company.communicate()
        super().close()
