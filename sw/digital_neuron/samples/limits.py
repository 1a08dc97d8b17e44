"""How large a user's data may be. Each limit is checked before the memory is taken."""

MAX_ARRAY_BYTES = 4 << 30
"""One array of an .npy, .npz or IDX file, unpacked."""
MAX_TEXT_BYTES = 1 << 30
"""A CSV file of samples, unpacked."""
MAX_LABEL_BYTES = 64 << 20
"""A file of labels, unpacked."""
MAX_LINE_CHARACTERS = 16 << 20
MAX_IDLE_LINES = 2_000_000
"""Empty lines and comments in one text file."""
MAX_IMAGE_PIXELS = 64_000_000
MAX_FOLDER_FILES = 1_000_000


def describe_bytes(count: int) -> str:
    """A size as a person would write it."""
    for unit, shift in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if count >= 1 << shift:
            return f"{min(count, 1 << 100) / (1 << shift):.4g} {unit}"
    return f"{count} bytes"
