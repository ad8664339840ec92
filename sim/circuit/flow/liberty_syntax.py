"""The syntax of a Liberty file: nested groups of attributes, read from text and written to it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from sim.errors import InputError

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|/\*.*?\*/|//[^\n]*|^[ \t]*#[^\n]*", re.S | re.M)
_CONTINUATION = re.compile(r"\\[ \t]*\n")
_GAP = re.compile(r"[\s;\\]*")
_STATEMENT = re.compile(
    rf"""(?P<key>[^\s(){{}};:"\\]+) [\s\\]*
    (?: : [\s\\]* (?P<value>  # Up to the semicolon, or else the line's end or the next statement.
            (?: {_STRING} | \\[ \t]*\n | (?![ \t]+\w+[ \t]*[:(]) [^;\n{{}}"] )++ )
      | \( (?P<arguments> (?: {_STRING} | [^()"{{}};]++ | \([^()]*\) )*+ ) \)
        (?P<opens> [\s\\]* \{{ )? )""",
    re.VERBOSE | re.DOTALL,
)


class Attribute(NamedTuple):
    """`key : value;`, or for a complex attribute `key (value);`. The value keeps its quotes."""

    key: str
    value: str
    is_complex: bool = False


@dataclass
class Group:
    """One block of the file, such as `pin(A) { ... }`."""

    kind: str
    name: str
    line: int
    statements: list[Attribute | Group] = field(default_factory=list)

    @cached_property
    def values(self) -> dict[str, str]:
        """The group's attributes by key, without their quotes."""
        attributes = (item for item in self.statements if isinstance(item, Attribute))
        return {item.key: item.value.replace('"', "").strip() for item in attributes}

    def all(self, *kinds: str) -> list[Group]:
        return [item for item in self.statements if isinstance(item, Group) and item.kind in kinds]

    def with_value(self, key: str, value: str) -> Group:
        """A copy in which a simple attribute has this value."""
        others = (item for item in self.statements if isinstance(item, Group) or item.key != key)
        return replace(self, statements=[Attribute(key, value), *others])

    def lines(self) -> Iterator[str]:
        """The group as text, with one statement on each line."""
        yield f"{self.kind} ({_quoted(self.name)}) {{"
        for item in self.statements:
            if isinstance(item, Group):
                yield from item.lines()
            elif item.is_complex:
                yield f"{item.key} ({item.value});"
            else:
                yield f"{item.key} : {_quoted(item.value)};"
        yield "}"


def parse(text: str, path: Path) -> Group:
    """The whole file, as a group that holds its library."""
    text = _STRING_OR_COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    open_groups = [Group("file", "", 1)]
    start = 0
    end = 0
    line = 1
    while gap := _GAP.match(text, end):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        if start == len(text):
            break
        if text[start] == "}":
            end = start + 1
            open_groups = open_groups[:-1] or open_groups  # Some files end with one too many.
            continue
        if not (match := _STATEMENT.match(text, start)):
            shown = text[start : start + 40].partition("\n")[0]
            raise InputError(f"{path}:{line}: {shown!r} is no statement of a Liberty file")
        end = match.end()
        value = _CONTINUATION.sub(" ", match["value"] or match["arguments"]).strip()
        if match["key"] == "include_file":
            raise InputError(f"{path}:{line}: includes another file. Put that file's text there")
        if match["opens"]:
            group = Group(match["key"], value.replace('"', ""), line)
            open_groups[-1].statements.append(group)
            open_groups.append(group)
        else:
            open_groups[-1].statements.append(Attribute(match["key"], value, not match["value"]))
    if len(open_groups) > 1:
        group = open_groups[-1]
        raise InputError(
            f"{path}:{group.line}: {group.kind}({group.name}) is never closed. The file is cut "
            "short or damaged"
        )
    return open_groups[0]


def _quoted(text: str) -> str:
    """The text in quotes, unless it is a word, a number or a list of names."""
    is_bare = NUMBER.fullmatch(text) or re.fullmatch(r"\w*(\s*,\s*\w+)*", text)
    return text if is_bare else '"' + text.replace('"', "") + '"'
