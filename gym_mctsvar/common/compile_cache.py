"""Machine code on disk, named after the source that it was made from and not after a path.

Numba's own cache renews a function only when its own file changes, which leaves stale code wherever
kernels call each other across files. It also compiles again for each copy of the package.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, config, serialize
from numba.misc.appdirs import user_cache_dir

_PACKAGE = __name__.partition(".")[0]
_IMPORT = re.compile(rf"^from ({_PACKAGE}[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_KEPT_VERSIONS = 16  # Of one function: room for a few releases, Pythons and signatures.
_DIGEST_BYTES = 32  # SHA-256's.


@cache
def _source(module: str) -> str:
    """A module's text; empty for a name that is no module, or only a folder."""
    for root in sys.modules[_PACKAGE].__path__:
        with suppress(OSError):
            return Path(root, *module.split(".")[1:]).with_suffix(".py").read_text("utf-8")
    return ""


@cache
def stamp(module: str) -> str:
    """A hash of all that a module's kernels can inline: its text, and whatever it imports."""
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            for origin, names in _IMPORT.findall(_source(name)):
                is_folder = not _source(origin)
                members = re.findall(r"\w+", names) if is_folder else []
                waiting += [origin, *(f"{origin}.{member}" for member in members)]
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()


@cache
def _folders() -> tuple[list[Path], Path | None]:
    """Where to look, in order, and the first of those that can be written to."""
    chosen = [Path(config.CACHE_DIR, "gym-mctsvar")] if config.CACHE_DIR else []
    own = Path(sys.modules[_PACKAGE].__path__[0], "__pycache__")
    folders = [*chosen, Path(user_cache_dir("gym-mctsvar", appauthor=False)), own]
    for count, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folders[:count], folder
    return folders, None


def can_cache() -> bool:
    """Whether machine code has a folder to be kept in."""
    return _folders()[1] is not None


class SourceCache(caching.NullCache):
    """One function's machine code. A file that is damaged or cannot be written is passed over."""

    def __init__(self, function: Any) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        self._stamp = stamp(self._module)  # Now, in case the source is edited before it compiles.

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders()[0]:
            with suppress(OSError):
                content = (folder / name).read_bytes()
                digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = _folders()[1]
        # With no source there is no stamp; and addresses hold for this process only.
        if folder is None or not _source(self._module) or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        target = folder / self._file_name(signature, result.codegen)
        draft = target.with_suffix(f".{os.urandom(8).hex()}")
        with suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
            versions = folder.glob(f"{self._module}.{self._name}-*.nbc")
            for old in sorted(versions, key=os.path.getmtime)[:-_KEPT_VERSIONS]:
                old.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = (sys.implementation.cache_tag, numba.__version__, sys.modules["numpy"].__version__)
        key = (self._stamp, signature, codegen.magic_tuple(), tools, config.BOUNDSCHECK)
        code = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return f"{self._module}.{self._name}-{code}.nbc"
