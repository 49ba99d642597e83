"""Options in YAML, with PETSc's meaning: the keys of nested mappings are joined by `_`."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from ..errors import InputError

# Aliases can make a short file stand for any number of nodes. Reading stops at this many nodes and
# options together, which is far more than a real file has.
_MOST_STEPS = 100_000
_FORMULA_LISTS = "stvf_sigma", "stvf_functionals"  # formulas hold commas, so `;` parts these
_NO_VALUE = "", "~", "null"
_MERGE_KEY = "<<"
_IGNORED_PREFIX = "$$"  # of the keys that PETSc keeps as a place for anchors and includes
_INCLUDE_TAG = "!include"
# A list of mappings also sets its own name, to the list of their keys. These names are no options.
_MERE_PREFIXES = "", "stvf"


def yaml_words(text: str, source: str) -> list[str]:
    """The command line that the text stands for. `source` is what messages call the text.

    The text is only parsed into nodes. So every value stays text, and a key may be repeated.
    """
    import yaml

    if text.lstrip().startswith("{"):  # JSON is often indented with tabs, which PyYAML refuses
        text = text.replace("\t", " ")
    try:
        documents = yaml.compose_all(text, yaml.BaseLoader)
        steps = chain.from_iterable(_walk("", document) for document in documents)
        taken = list(islice(steps, _MOST_STEPS))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(
            f"cannot read {source} as YAML: {_cause(error)}. Write lines such as "
            "`stvf_eps: 0.01`, with formulas in quotes"
        ) from None
    if len(taken) == _MOST_STEPS:
        raise InputError(f"{source} has {_MOST_STEPS // 2} options or more. Shorten it")
    return list(chain.from_iterable(taken))


def _walk(name: str, node: Any) -> Iterator[list[str]]:
    """The words of this node and of each below it. `name` is what the keys above it spell."""
    yield []  # so that nodes without options count as steps too
    if node.id == "mapping":
        for key, child in node.value:
            yield from _walk_entry(name, _text(key).lstrip("-").lower(), child)
    elif node.id == "scalar":
        if name or node.value:
            yield _words(name, "" if node.value in _NO_VALUE else node.value)
    else:
        mappings = [item for item in node.value if item.id != "scalar"]
        for item in mappings:
            yield from _walk(name, item)
        if not mappings or name not in _MERE_PREFIXES:
            separator = ";" if name in _FORMULA_LISTS else ","
            yield _words(name, separator.join(chain.from_iterable(map(_labels, node.value))))


def _walk_entry(name: str, key: str, node: Any) -> Iterator[list[str]]:
    if key == _MERGE_KEY:
        for merged in node.value if node.id == "sequence" else [node]:
            yield from _walk(name, merged)
    elif not key.startswith(_IGNORED_PREFIX):
        yield from _walk(f"{name}_{key}".lstrip("_"), node)
    elif node.tag.endswith(_INCLUDE_TAG):
        prefix = f"{name}_" if name else ""
        yield [f"-prefix_push={prefix}", f"-options_file_yaml={_text(node)}", "-prefix_pop"]


def _labels(item: Any) -> list[str]:
    """What an item adds to the value of its list: its text, or the key of its mapping."""
    if item.id == "scalar":
        return [item.value]
    keys = [_text(key) for key, _ in item.value] if item.id == "mapping" else []
    return [key for key in keys if not key.startswith((_IGNORED_PREFIX, _MERGE_KEY))]


def _words(name: str, value: str) -> list[str]:
    if not name:
        raise ValueError("it is not a mapping of names to values")
    return [f"-{name}={value}"]


def _text(node: Any) -> str:
    if node.id != "scalar":
        raise ValueError(f"line {node.start_mark.line + 1} has a {node.id} in place of a name")
    return node.value


def _cause(error: Exception) -> str:
    """What is wrong, with its line if PyYAML knows that."""
    problem = getattr(error, "problem", error)
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return str(problem)
    return f"{problem} in line {mark.line + 1}"
