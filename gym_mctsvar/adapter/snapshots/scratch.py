"""Where simulated steps' files go: a temporary folder that stands in for the real paths."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from typing import Any

from gym_mctsvar.errors import PlanningError

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC


class _StandIn(io.FileIO):
    """A file in the folder. If real code gets hold of it, what that writes reaches the real one."""

    real: str
    simulated: Callable[[], bool]

    def write(self, data: Any) -> int:
        if not (self.simulated() or _called_from("__del__")):
            with io.FileIO(self.real, "a") as file:
                file.write(data)
        return super().write(data)


class Scratch:
    """Each method that takes ``usual`` is what a simulated call of that function does.

    A step's own temporary files and folders are left to it.
    """

    def __init__(self, simulated: Callable[[], bool]) -> None:
        self._simulated, self._folder = simulated, ""
        self._places: dict[str, str] = {}
        self._read: set[str] = set()
        self._own: set[str] = set()

    def discard(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def open(self, usual: Any, file: Any, mode: str = "r", *rest: Any, **keywords: Any) -> Any:
        if not (name := self._real(file)):
            return usual(file, mode, *rest, **keywords)
        updates, writes = "r" in mode and "+" in mode, not set("wax+").isdisjoint(mode)
        place = self._place(name, reads=updates or not writes, writes=writes)
        if not writes:
            return usual(place, mode, *rest, **keywords)
        raw = _StandIn(place, "w+")
        raw.name, raw.real, raw.simulated = file, name, self._simulated
        text = (
            dict(zip(("buffering", "encoding", "errors", "newline"), rest, strict=False)) | keywords
        )
        form: Any = {each: text.get(each) for each in ("encoding", "errors", "newline")}
        # With no buffer, each write is known to be simulated or real when it is made.
        return raw if "b" in mode else io.TextIOWrapper(raw, write_through=True, **form)

    def open_text(self, usual: Any, path: Any, mode: str = "r", *rest: Any, **more: Any) -> Any:
        """NumPy's own route, which compresses by the name's ending."""
        writes = "r" not in mode
        return (
            self.open(open, path, mode, **more)
            if writes
            else self.open(usual, path, mode, *rest, **more)
        )

    def open_descriptor(self, usual: Any, path: Any, flags: int, *rest: Any, **more: Any) -> Any:
        if flags & _WRITING and not self._claims(path, flags) and (name := self._real(path)):
            path = self._place(name, reads=False, writes=True)
            flags = flags & ~os.O_EXCL | os.O_CREAT | os.O_TRUNC
        return usual(path, flags, *rest, **more)

    def look(self, usual: Any, path: Any, *rest: Any, **keywords: Any) -> Any:
        return usual(self._places.get(self._real(path), path), *rest, **keywords)

    def make_folder(self, usual: Any, path: Any, *rest: Any, **keywords: Any) -> None:
        if self._claims(path, os.O_CREAT) or not self._real(path):
            usual(path, *rest, **keywords)

    def move(self, usual: Any, src: Any, dst: Any, *rest: Any, **keywords: Any) -> None:
        if name := self._real(dst):
            place = self._place(name, reads=False, writes=True)
            if self._real(src) or usual.__name__.endswith("link") or os.path.isdir(src):
                io.FileIO(place, "w").close()
            else:
                shutil.move(src, place)
        elif not self._real(src):
            usual(src, dst, *rest, **keywords)

    def change(self, usual: Any, path: Any, *rest: Any, **keywords: Any) -> None:
        if not any(map(self._real, (path, *rest))):
            usual(path, *rest, **keywords)

    def _real(self, path: Any) -> str:
        """The full name of a path that must be left alone; else empty."""
        if not isinstance(path, str | bytes | os.PathLike):
            return ""
        name = inner = os.path.abspath(os.fsdecode(path))
        while self._own and inner not in self._own and (outer := os.path.dirname(inner)) != inner:
            inner = outer
        return "" if inner in self._own or name == os.devnull else name

    def _claims(self, path: Any, flags: int) -> bool:
        """Whether ``tempfile`` is making it; or, if it creates none, a nameless file in it."""
        if (claims := _called_from("tempfile")) and flags & os.O_CREAT:
            self._own.add(os.path.abspath(os.fsdecode(path)))
        return claims

    def _place(self, name: str, reads: bool, writes: bool) -> str:
        copied = reads and _called_from("shutil")
        self._read.update([name] * (reads and not copied))
        if name in self._read and (writes or name in self._places):
            raise PlanningError(
                f"A step both writes and reads {name}, and a simulated one must not write it. "
                "Keep that state in an attribute."
            )
        if writes and name not in self._places:
            self._folder = self._folder or tempfile.mkdtemp(prefix="gym-mctsvar-")
            self._places[name] = os.path.join(self._folder, str(len(self._places)))
        return self._places.get(name, name)


def _called_from(name: str) -> bool:
    """Whether a module or a function of that name is on the stack."""
    frame: Any = sys._getframe()
    while frame and name not in (frame.f_code.co_name, frame.f_globals.get("__name__")):
        frame = frame.f_back
    return frame is not None
