"""Keep a user's text from acting on a terminal."""


def printable(text: str) -> str:
    """`text` on one line, with control and direction characters spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
