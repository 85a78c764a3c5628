"""The error by which a parser names a faulty cell, without knowing its place in the file."""


class CellError(ValueError):
    def __init__(self, index: int, reason: str) -> None:
        """`index` is the text's position; `reason` follows it: "is not a number. Correct it"."""
        super().__init__(reason)
        self.index = index
        self.reason = reason
