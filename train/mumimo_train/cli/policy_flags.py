"""Reads `--policy-args`, the arguments of the user's own network."""

import ast
import contextlib
import json
from typing import Any


def read_policy_args(words: list[str]) -> dict[str, Any]:
    """Read words such as width=64, sizes=[32,32] and act=relu, or one JSON object or Python dict."""
    if (text := " ".join(words).strip()).startswith("{"):
        if not isinstance(whole := read_literal(text), dict):
            raise ValueError(f"--policy-args {text!r} is neither JSON nor a Python dict. Or write width=64 heads=4")
        return whole
    arguments = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        value = read_literal(text)
        if not (equals and name.isidentifier() and text) or (value is text and set(text) & set("=,([{")):
            raise ValueError(
                f"--policy-args takes separate words of the form NAME=VALUE, as in width=64 'sizes=[32, 32]', "
                f"got {word!r}"
            )
        if isinstance(value, tuple) and not text.startswith("("):
            raise ValueError(f"--policy-args {word!r} is ambiguous. Write a list as [1,5], and a decimal as 1.5")
        if name in arguments:
            raise ValueError(f"--policy-args gives {name} twice")
        arguments[name] = value
    return arguments


def read_literal(text: str) -> Any:
    """Read JSON or a Python literal. Any other text is returned as it is."""
    for parse in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            return parse(text)
    return text
