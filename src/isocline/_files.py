"""Writing a file so that it is either whole or left as it was."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from pathlib import Path

from isocline._errors import ComputationError, InputError, IsoclineError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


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
        os.replace(draft, target)
    except OSError as error:
        raise not_written(path, error) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def not_written(path: Path, error: OSError) -> IsoclineError:
    if error.errno in _NO_ROOM:
        return ComputationError(f"cannot write '{path}': {error.strerror}. Free some space, or write elsewhere.")
    may_be_open = error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY) and os.path.isfile(path)
    remedy = "Close it if it is open, or choose another name" if may_be_open else "Choose another place"
    return InputError(f"cannot write '{path}': {error.strerror}. {remedy}.")
