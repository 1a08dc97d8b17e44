"""Where the C driver's sources are."""

from pathlib import Path

DRIVER_FILES = ("dn_driver.c", "dn_driver.h", "dn_regs.h")


def driver_folder() -> Path:
    """In the wheel, or in the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "driver" if (package / "driver").is_dir() else package.parents[1] / "driver"
