"""Cutting a record down to what the mapping needs, as the rest may be a customer's details."""

import contextlib
from typing import Any

from orderloom.erp.changes import SOURCE_FIELDS, data_of, has_schema, is_cloud_event, is_envelope, kept_fields
from orderloom.erp.decoding import Decoder, write_json
from orderloom.erp.mapping import Mapping
from orderloom.runtime.records import Record
from orderloom.solving.errors import InputError

ORIGIN_HEADER = "orderloom-origin"
"""Where in a file a record stood."""
_HEADERS = ("ce_", "traceparent", ORIGIN_HEADER)
_ATTRIBUTES = ("specversion", "id", "source", "type", "time", "iodebezium")
_MARKS = {
    "results",
    "__next",
    "__deleted",
    "__op",
    "__source_ts_ms",
    *(f"__{name}" for name in SOURCE_FIELDS),
}


def redacted(record: Record, mapping: Mapping, decoder: Decoder) -> Record:
    """A record that reads as the same change. One that cannot be decoded is kept whole."""
    with contextlib.suppress(InputError, RecursionError):
        if (value := decoder.decode(record.value, "value")) is not None:
            kept = _event(value, kept_fields(record, value, mapping), mapping.line.path)
            headers = {name: text for name, text in record.headers.items() if name.startswith(_HEADERS)}
            return Record(record.topic, record.key, write_json(kept).encode(), headers)
    return record


def _event(value: Any, fields: set[str], lists: list[str]) -> Any:
    if has_schema(value):
        return {"schema": value["schema"], "payload": _event(value["payload"], fields, lists)}
    if is_cloud_event(value):
        attributes = {name: text for name, text in value.items() if name.startswith(_ATTRIBUTES)}
        return attributes | {"data": _event(data_of(value), fields, lists)}
    kept = _rows(value, fields, lists)
    if isinstance(value, dict):
        kept |= {name: _rows(value[name], fields, lists) for name in value.keys() & {"before", "after"}}
    if is_envelope(value):
        source = {name: value["source"][name] for name in value["source"].keys() & SOURCE_FIELDS}
        kept |= {"op": value["op"], "source": source}
    return kept


def _rows(value: Any, fields: set[str], lists: list[str]) -> Any:
    if isinstance(value, list):
        return [_rows(each, fields, lists) for each in value]
    if not isinstance(value, dict):
        return value
    return {
        name: _rows(value[name], fields, lists) if name in (*lists, "results") else value[name]
        for name in sorted(value.keys() & (fields | _MARKS))
    }
