"""How a check fails."""

SEPARATOR = ": "


class BenchError(AssertionError):
    """A check failed.

    `cause` holds no numbers, so that a regression can group the failures that share it. `detail`
    holds the transaction and the values.
    """

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"{cause}{SEPARATOR}{detail}")


def require(condition: object, cause: str, detail: str) -> None:
    """Like `assert`, but `python -O` cannot remove it."""
    if not condition:
        raise BenchError(cause, detail)
