"""Where qnopt keeps what it need not work out twice."""

from __future__ import annotations

import os
import stat


def cache_folder(name: str, create: bool = False) -> str:
    """Entries are run as code, so a folder that anyone else can enter raises an OSError."""
    chosen = os.environ.get("QNOPT_CACHE", "")
    if chosen.strip().lower() == "off":
        raise PermissionError("the cache is off")
    folder = os.path.join(os.path.expanduser(chosen) or _users_cache(), name)
    if create:
        os.makedirs(folder, 0o700, exist_ok=True)
    found = os.lstat(folder)
    is_private = os.name != "posix" or (found.st_uid == os.geteuid() and not found.st_mode & 0o077)
    if not (stat.S_ISDIR(found.st_mode) and is_private):
        raise PermissionError(folder)
    return folder


def _users_cache() -> str:
    from platformdirs import user_cache_dir

    try:
        folder = user_cache_dir("qnopt", appauthor=False)
    except (RuntimeError, KeyError) as error:
        raise FileNotFoundError("there is no home") from error
    if not os.path.isabs(folder):
        raise FileNotFoundError("there is no home")
    return folder
