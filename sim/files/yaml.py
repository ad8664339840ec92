"""Read and write YAML 1.2. What is read is plain data, with the line of every key."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events, nodes
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from sim.errors import InputError
from sim.files.text import decode, read_bytes

LARGEST_BYTES = 2**19
DEEPEST = 32
MOST_VALUES = 50_000


@dataclass(frozen=True)
class Document:
    """A config before validation. `lines` maps a path of keys to its line."""

    data: dict[str, Any]
    name: str = "config"
    folder: Path = Path()
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)
    #: The dotted keys whose values came from the caller, not from the file.
    overridden: tuple[str, ...] = ()
    #: The keys with nothing after them, which YAML reads as null.
    blanks: frozenset[tuple[str, ...]] = frozenset()

    def where(self, path: tuple[str, ...]) -> str:
        """The file and the line of the key, or of its nearest parent that the file holds."""
        while path and path not in self.lines:
            path = path[:-1]
        return f"{self.name}:{self.lines[path]}" if path in self.lines else self.name


def read_document(path: Path) -> Document:
    """Read a config file, which must hold a mapping."""
    text = decode(read_bytes(path, LARGEST_BYTES), path)
    data, root = _parsed(text, str(path))
    if not isinstance(data, dict):
        raise InputError(
            f"{path}:1: a config is a mapping of keys to values, such as "
            "`experiment: threshold_sweep`. See `crossbar-ecc example`"
        )
    entries = list(_entries(root))
    lines = {(): 1} | {keys: line for keys, line, _ in entries}
    blanks = (keys for keys, _, node in entries if node.tag.endswith(":null") and not node.value)
    return Document(data, str(path), path.parent, lines, blanks=frozenset(blanks))


def parse(text: str, name: str) -> Any:
    """The data in a YAML text. Errors call the text `name`.

    >>> parse("budget: {trials: 1e3}", "c.yaml")
    {'budget': {'trials': 1000.0}}
    """
    return _parsed(text, name)[0]


def _parsed(text: str, name: str) -> tuple[Any, Any]:
    """The data, and the tree of nodes that it was made from."""
    try:
        _check_limits(text, name)
        loader = YAML(typ="safe", pure=True)
        with warnings.catch_warnings(action="ignore"):
            root = loader.compose(text)
            data = None if root is None else loader.constructor.construct_document(root)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = " ".join(filter(None, [error.context, error.problem]))
        if twice := re.search(r'found duplicate key (".*?") with', problem):
            problem = f"found the duplicate key {twice[1]}. Put what both hold under one"
        hint = ". Indent with spaces, not tabs" if "\\t" in problem else ""
        raise InputError(f"{name}:{mark.line + 1 if mark else 1}: {problem}{hint}") from error
    except InputError:
        raise
    # An explicit tag such as `!!int x` fails inside the constructor, with its own exception.
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, OverflowError) as error:
        raise InputError(f"{name}: not valid YAML: {error}") from error
    return _plain(data), root


def dump(data: Any) -> str:
    """Plain data as YAML, with its keys in their own order."""
    writer = YAML(typ="safe", pure=True)
    stream = io.StringIO()
    writer.default_flow_style = None
    writer.representer.sort_base_mapping_type_on_output = False
    writer.width = 100
    writer.dump(data, stream)
    return stream.getvalue()


def _check_limits(text: str, name: str) -> None:
    """Refuse YAML that is too deep or too large, by its parser events, before aliases expand."""
    anchored: dict[str | None, tuple[int, int]] = {}
    # For each open collection: its anchor, the count of values before it, and its deepest level.
    open_collections: list[list[Any]] = []
    total = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        where = f"{name}:{event.start_mark.line + 1}"
        level = len(open_collections)
        if isinstance(event, events.CollectionStartEvent):
            anchored.pop(event.anchor, None)
            open_collections.append([event.anchor, total, level])
            total += 1
        elif isinstance(event, events.CollectionEndEvent):
            anchor, start, level = open_collections.pop()
            anchored[anchor] = (total - start, level - len(open_collections))
        elif isinstance(event, events.ScalarEvent):
            anchored[event.anchor] = (1, 0)
            total += 1
        elif isinstance(event, events.AliasEvent):
            if event.anchor not in anchored:
                raise InputError(f"{where}: the alias *{event.anchor} is undefined or holds itself")
            total += anchored[event.anchor][0]
            level += anchored[event.anchor][1]
        if open_collections:
            open_collections[-1][2] = max(open_collections[-1][2], level)
        if level > DEEPEST:
            raise InputError(f"{where}: nested deeper than the limit of {DEEPEST}")
        if total > MOST_VALUES:
            raise InputError(
                f"{where}: more than the limit of {MOST_VALUES:,} values, with aliases"
            )


def _entries(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], int, Any]]:
    """Yield each descendant of a node as its path of keys, its line and its node."""
    if isinstance(node, nodes.MappingNode):
        children = [(str(key.value), key, value) for key, value in node.value]
    elif isinstance(node, nodes.SequenceNode):
        children = [(str(index), item, item) for index, item in enumerate(node.value)]
    else:
        return
    for name, start, child in children:
        yield (*path, name), start.start_mark.line + 1, child
        yield from _entries(child, (*path, name))


def _plain(value: Any) -> Any:
    """The value in JSON's types. A title that looks like a date becomes text, as every key does."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, int | float) else str(value)
