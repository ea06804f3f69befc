"""A record's bytes as a document: JSON, or JSON or Avro in the frame of a schema registry."""

import base64
import contextlib
import datetime
import functools
import io
import json
from decimal import Decimal
from typing import Any
from urllib.parse import quote

import fastavro

from orderloom.erp.values import Number
from orderloom.files.documents import parse_json
from orderloom.runtime.settings import Settings
from orderloom.runtime.web import WebService
from orderloom.solving.errors import InputError

MAX_RECORD_BYTES = 4 * 2**20
FRAME_BYTES = 5
"""A zero, and the schema's id in four bytes."""
LONGEST_FRAME_BYTES = 9


class Decoder:
    def __init__(self, settings: Settings) -> None:
        self._url = (settings.schema_registry_url or "").rstrip("/")
        login = settings.schema_registry_username, settings.schema_registry_password
        self._registry = WebService("the schema registry", *login)
        self._schema = functools.lru_cache(maxsize=256)(self._load_schema)

    def decode(self, data: bytes, path: str) -> Any:
        """Raises OutageError while the registry is away."""
        if len(data) > MAX_RECORD_BYTES:
            raise InputError.at(path, f"is larger than the limit of {MAX_RECORD_BYTES // 2**20} MiB")
        if not data.startswith(b"\0"):
            return read_json(data, path)
        for start in range(FRAME_BYTES, LONGEST_FRAME_BYTES + 1):  # JSON is read without its schema.
            if data.startswith(b"{", start):
                with contextlib.suppress(InputError):
                    return read_json(data[start:], path)
        if not self._url:
            raise InputError.at(path, "looks like Avro; set ORDERLOOM_SCHEMA_REGISTRY_URL")
        schema_id, body = int.from_bytes(data[1:FRAME_BYTES]), io.BytesIO(data[FRAME_BYTES:])
        schema = self._schema(schema_id)
        with contextlib.suppress(
            ValueError, LookupError, EOFError, ArithmeticError, RecursionError, MemoryError
        ):
            document = _as_json_has_it(fastavro.schemaless_reader(body, schema))
            if not body.read(1):
                return document
        raise InputError.at(path, f"is not Avro of the registry's schema {schema_id}")

    def _load_schema(self, schema_id: int) -> Any:
        try:
            return self._parse(f"schemas/ids/{schema_id}", {}, set())
        except (ValueError, LookupError, TypeError, fastavro.schema.SchemaParseException):
            raise InputError.at(
                "schema", f"the registry has no Avro schema {schema_id}; is the record in Confluent's frame?"
            ) from None

    def _parse(self, path: str, named_types: dict[str, Any], seen: set[str]) -> Any:
        entry = json.loads(self._registry.ask(f"{self._url}/{path}").data)
        text = entry["schema"]
        for reference in entry.get("references") or ():
            inner = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if inner not in seen:
                seen.add(inner)
                self._parse(inner, named_types, seen)
        return fastavro.parse_schema(json.loads(text), named_types)


def read_json(data: bytes, path: str) -> Any:
    try:
        return parse_json(data.decode("utf-8-sig"), path, Number) if data.strip() else None
    except UnicodeError:
        raise InputError.at(path, "is neither UTF-8 JSON nor Avro in Confluent's frame") from None
    except InputError as error:  # A line within the record would be mistaken for one of the file.
        raise InputError.at(path, error.faults[0].message) from None


def write_json(document: Any) -> str:
    """The reverse of `read_json`, which keeps numbers as they were written."""
    if isinstance(document, dict):
        return "{" + ", ".join(f"{json.dumps(k)}: {write_json(v)}" for k, v in document.items()) + "}"
    if isinstance(document, list):
        return "[" + ", ".join(map(write_json, document)) + "]"
    return document if isinstance(document, Number) else json.dumps(document)


def _as_json_has_it(value: Any) -> Any:
    match value:
        case dict():
            return {name: _as_json_has_it(inner) for name, inner in value.items()}
        case list():
            return [_as_json_has_it(inner) for inner in value]
        case None | bool() | str():
            return value
        case int() | float() | Decimal():
            number = Decimal(str(value))
            return Number(f"{number:f}") if number.is_finite() else str(value)
        case bytes():
            return base64.b64encode(value).decode()
        case datetime.date():
            return value.isoformat()
    return str(value)
