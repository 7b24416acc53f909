"""Users' text, made safe for one line of a terminal."""


def one_line(text: str) -> str:
    """Show line breaks and other control characters as escapes."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
