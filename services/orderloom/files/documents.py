"""JSON and YAML documents, read as lists, mappings and text, and written from messages."""

import json
import re
from typing import Any

import yaml
from google.protobuf import json_format
from google.protobuf.message import Message

from orderloom.solving.errors import InputError

MAX_DEPTH = 32
MAX_ALIASED_NODES = 1_000_000

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_YAML_NULLS = ("", "~", "null", "Null", "NULL")


def parse_document(text: str, source: str) -> Any:
    """Scalars stay text, so that the field decides whether 007, no or 2027-01-04 is an id."""
    if not text.lstrip().startswith("{"):
        return _parse_yaml(text, source)
    try:
        return parse_json(text, source)
    except InputError as json_error:
        try:  # YAML's flow style also opens with a brace.
            return _parse_yaml(text, source)
        except InputError:
            raise json_error from None


def parse_json(text: str, source: str, number: type[str] = str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            seen: set[str] = set()
            repeated = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
            raise InputError.at(source, f"the key {repeated!r} is given twice")
        return mapping

    try:
        return json.loads(
            text, parse_int=number, parse_float=number, parse_constant=str, object_pairs_hook=without_repeats
        )
    except json.JSONDecodeError as error:
        raise InputError.at(f"{source}, line {error.lineno}", f"is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError.at(source, f"is nested deeper than the limit of {MAX_DEPTH}") from None


def to_document(message: Message) -> dict[str, Any]:
    """Protobuf JSON with snake_case names and zero values present."""
    return json_format.MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )


def to_json(message: Message) -> str:
    return json.dumps(_tidy(to_document(message), message), indent=2)


def to_yaml(message: Message) -> str:
    document = _tidy(json_format.MessageToDict(message, preserving_proto_field_name=True), message)
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=200, allow_unicode=True
    )


def _tidy(node: Any, message: Any) -> Any:
    """Write 1 for 1.0, and sort the keys of maps, which protobuf yields in a random order."""
    if isinstance(node, list):
        return [_tidy(item, part) for item, part in zip(node, message, strict=True)]
    if isinstance(node, dict) and isinstance(message, Message):
        return {name: _tidy(value, getattr(message, name)) for name, value in node.items()}
    if isinstance(node, dict):
        return {key: _tidy(node[str(key)], message[key]) for key in sorted(message)}
    return int(node) if isinstance(node, float) and node.is_integer() else node


def _parse_yaml(text: str, source: str) -> Any:
    try:
        return _YamlBuilder(source).build(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source}, line {mark.line + 1}" if mark else source
        cure = _cure(text.split("\n")[max(0, mark.line - 1) : mark.line + 1]) if mark else ""
        raise InputError.at(place, f"is not valid YAML: {getattr(error, 'problem', error)}{cure}") from None


def _cure(lines: list[str]) -> str:
    """For what an editor or a copy from a page leaves, and the eye does not see."""
    cures = {
        r"^ *\t": "; indent with spaces, not tabs",
        "\xa0": "; replace the non-breaking space there with a plain one",
        "^```": "; remove the lines with ```",
    }
    return next((cure for sign, cure in cures.items() if any(re.search(sign, line) for line in lines)), "")


class _YamlBuilder:
    """Builds from the parser's events, because PyYAML's own loaders bound neither depth nor aliases."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._num_nodes = 0
        self._num_aliased_nodes = 0

    def build(self, text: str) -> Any:
        self._events = yaml.parse(text, Loader=_Loader)
        documents = [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) != 1:
            raise InputError.at(self._source, "holds several documents" if documents else "is empty")
        return documents[0]

    def _node(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise self._error(event, f"is nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        first_node = self._num_nodes
        self._num_nodes += 1
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = None if not event.style and event.value in _YAML_NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            node = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                node.append(self._node(item, depth + 1))
        else:
            node = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = node, self._num_nodes - first_node
        return node

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._node(event, depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be text")
            if key in mapping:
                raise self._error(event, f"the key {key!r} is given twice")
            mapping[key] = self._node(next(self._events), depth + 1)
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self._error(event, "<< merges mappings only")
            mapping = defaults | mapping
        return mapping

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias *{event.anchor} has no anchor before it")
        node, size = self._anchors[event.anchor]
        self._num_nodes += size
        self._num_aliased_nodes += size
        if self._num_aliased_nodes > MAX_ALIASED_NODES:
            raise self._error(event, f"aliases expand past the limit of {MAX_ALIASED_NODES:,} values")
        return node

    def _error(self, event: Any, message: str) -> InputError:
        return InputError.at(f"{self._source}, line {event.start_mark.line + 1}", message)
