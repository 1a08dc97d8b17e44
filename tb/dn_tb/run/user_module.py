"""Import the file that `--module` names, outside the simulator and inside it."""

import importlib.util
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType

from digital_neuron.messages.errors import UserError

_NAME = "dn_user_tests"
"""Not the file's own, which may be that of a library, as test.py's is."""


@cache
def load(path: Path) -> ModuleType:
    """It may import the files beside it."""
    spec = importlib.util.spec_from_file_location(_NAME, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise UserError(f"{path}: {'is not a .py file' if path.exists() else 'does not exist'}")
    sys.path.append(str(path.parent))
    module = sys.modules[_NAME] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except SyntaxError as error:
        raise UserError(f"{error.filename or path}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        kind = "" if isinstance(error, UserError) else f"{type(error).__name__}: "
        raise UserError(f"{path}{''.join(lines[-1:])}: {kind}{error}") from error
    return module
