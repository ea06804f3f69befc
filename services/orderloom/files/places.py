"""Where a field stands in a YAML or JSON file, in words that its author can follow."""

import functools
import re
from collections.abc import Iterator

import yaml

from orderloom.solving.errors import Fault

_STEP = re.compile(r"\[(\d+)\]|\[('(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\")\]|([^.\[]+)")
_OWN_ID = re.compile(r" \(id ['\"].*['\"]\)$")
_NAMING_KEYS = "id", "item", "resource", "product"


class Document:
    """A file that `parse_document` has accepted. It is only parsed for its lines once there is a fault."""

    def __init__(self, source: str, text: str) -> None:
        self._source, self._text = source, text

    @functools.cached_property
    def _root(self) -> yaml.Node | None:
        text = self._text.replace("\t", " ") if self._text.lstrip().startswith("{") else self._text
        try:
            nodes = yaml.compose_all(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
            return next((node for node in nodes if isinstance(node, yaml.MappingNode)), None)
        except yaml.YAMLError:  # A few escapes are JSON's alone.
            return None

    def locate(self, fault: Fault) -> Fault:
        """As in "a.yaml, line 9, entry 2 of orders (S7), quantity". What is missing has its owner's line."""
        node = self._root
        line, entries, names = None, [], list[str]()
        for step in _steps(fault.path):
            found = _child(node, step)
            line, node = (found[0].start_mark.line + 1, found[1]) if found else (line, None)
            if isinstance(step, int):
                entries.append(f"entry {step + 1} of {names[-1] if names else 'the list'}{_name_of(node)}")
                names = []
            else:
                names.append(step)
        words = [self._source, *([f"line {line}"] if line else []), *entries, *names[0 if entries else -1 :]]
        return Fault(", ".join(words), _OWN_ID.sub("", fault.message) if entries else fault.message)


def _steps(path: str) -> Iterator[str | int]:
    for index, key, name in _STEP.findall(path):
        yield int(index) if index else key[1:-1] or name


def _child(node: yaml.Node | None, step: str | int) -> tuple[yaml.Node, yaml.Node] | None:
    """The node at which it starts, and its value. One item may stand for a list of one."""
    if isinstance(step, int):
        items = node.value if isinstance(node, yaml.SequenceNode) else [node] if node else []
        return (items[step], items[step]) if step < len(items) else None
    pairs = node.value if isinstance(node, yaml.MappingNode) else []
    for is_same in (step.__eq__, lambda key: _plain(key) == _plain(step)):
        if found := next((pair for pair in pairs if is_same(str(pair[0].value))), None):
            return found
    return None


def _plain(name: str) -> str:
    """A field may be in camel case, and a value with decimals goes to its twin."""
    return name.replace("_", "").lower().removeprefix("decimal")


def _name_of(node: yaml.Node | None) -> str:
    found = filter(None, (_child(node, key) for key in _NAMING_KEYS))
    return next((f" ({value.value[:60]})" for _, value in found if isinstance(value, yaml.ScalarNode)), "")
