"""Writing a file so that it is either whole or left as it was."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

from isocline._errors import ComputationError, InputError, IsoclineError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_PAUSES = (0.02, 0.1, 0.4)  # in seconds


def write_whole(path: Path, content: bytes) -> None:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".isocline-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        raise not_written(path, error) from None
    finally:
        if os.path.exists(draft):
            with suppress(OSError):  # the fault to report is the first one
                draft.chmod(stat.S_IWRITE)  # Windows removes no read-only file
                draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    """Windows renames no file that is open, and virus scanners and sync clients open each new one for a moment."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def not_written(path: Path, error: OSError) -> IsoclineError:
    if error.errno in _NO_ROOM:
        return ComputationError(f"cannot write '{path}': {error.strerror}. Free some space, or write elsewhere.")
    may_be_open = error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY) and os.path.isfile(path)
    remedy = "Close it if it is open, or choose another name" if may_be_open else "Choose another place"
    return InputError(f"cannot write '{path}': {error.strerror}. {remedy}.")
