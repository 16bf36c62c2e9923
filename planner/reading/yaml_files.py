"""YAML and JSON, read without YAML 1.1's traps: `no` is a word, and `010` is ten."""

import re
from pathlib import Path
from typing import Any

import yaml

from marie9.planner.reading.document import Document, Entry, Keys
from marie9.planner.reading.errors import BadInput
from marie9.planner.reading.text import MAX_DEPTH, read_text

MAX_VALUES = 200_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf)|\.nan")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def read_yaml(path: Path) -> Entry:
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, file: str) -> Entry:
    """Return the one document in text. Errors are blamed on file."""
    document = Document(file)
    if text.lstrip().startswith("{"):  # JSON, where tabs are mere space.
        text = text.replace("\t", " ")
    try:
        _check_size(text, file)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except (yaml.YAMLError, UnicodeError):
        stray = re.search(r"[^\t\n -~\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", text)
        line = text.count("\n", 0, stray.start() if stray else 0) + 1
        raise BadInput.at(file, line, "a control character is in the text; delete it") from None
    if root is None:
        raise BadInput.at(file, 1, "the file is empty")
    return Entry(document, _build(root, (), root.start_mark.line + 1, document))


def _check_size(text: str, file: str) -> None:
    """Refuse before the composer, which recurses in C, can overflow its stack or fill memory."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, _LOADER)):
        if count > 2 * MAX_VALUES:  # A value comes with its key, or with the end of its list.
            raise BadInput(f"{file}: the file is over the limit of {MAX_VALUES} values")
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise BadInput.at(file, line, f"nesting is over the limit of {MAX_DEPTH} levels")


def _build(node: yaml.Node, keys: Keys, line: int, document: Document) -> Any:
    document.lines[keys] = line
    if len(keys) > MAX_DEPTH or len(document.lines) > MAX_VALUES:
        limits = f"{MAX_VALUES} values or {MAX_DEPTH} levels"
        raise BadInput.at(
            document.file, line, f"with its aliases, the file is over the limit of {limits}"
        )
    if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
        raise BadInput.at(document.file, line, f'the tag "{node.tag}" is not supported')
    if isinstance(node, yaml.SequenceNode):
        return [
            _build(item, (*keys, index), item.start_mark.line + 1, document)
            for index, item in enumerate(node.value)
        ]
    if isinstance(node, yaml.MappingNode):
        return _build_mapping(node, keys, document)
    value = node.value if getattr(node, "style", None) else _plain_value(node.value)
    if isinstance(value, int | float):
        document.spellings[keys] = node.value
    return value


def _build_mapping(node: yaml.MappingNode, keys: Keys, document: Document) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, item in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise BadInput.at(document.file, line, "a key must be a plain word")
        if key.value in own:
            first = document.lines[*keys, key.value]
            cause = f'"{key.value}" is given twice, first on line {first}; keep one'
            raise BadInput.at(document.file, line, cause)
        value = _build(item, (*keys, key.value), line, document)
        if key.value == "<<" and isinstance(value, dict):
            merged = value | merged
        else:
            own[key.value] = value
    return merged | own


def _plain_value(text: str) -> str | float | None:
    lowered = text.lower()
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(lowered):
        return float(lowered.replace(".inf", "inf").replace(".nan", "nan"))
    return _WORDS.get(lowered, text)


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> BadInput:
    lines = text.removesuffix("\n").split("\n")
    mark = error.problem_mark or error.context_mark
    line = min(mark.line + 1, len(lines)) if mark else 1
    if re.match(r" *\t", lines[line - 1]):
        return BadInput.at(file, line, "the line is indented with a tab; use spaces")
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f", {error.context} that starts on line {error.context_mark.line + 1}"
    return BadInput.at(file, line, cause)
