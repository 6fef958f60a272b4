"""A text file in the editor. No edit is lost: not to a crash, another tab or another program.

Unsaved text is kept in a draft beside the file. Where two versions conflict, the one that gives way
is kept as a numbered backup.
"""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
from pathlib import Path

from fst_asr.errors import FstAsrError
from fst_asr.io.input_files import stamp
from fst_asr.io.storage import atomic_file
from fst_asr.io.textfile import decode_text, encode_like, read_bytes

MAX_DOCUMENT_BYTES = 4 << 20
DRAFT_VERSION = 1


class Document:
    """A file's text with any unsaved edits. It may not exist yet."""

    def __init__(self, path: Path, is_editable: bool) -> None:
        """Read a file and any draft of it. Raises `FstAsrError` if it is too large, or is no text."""
        self.path, self.is_editable = path, is_editable
        self._draft = path.with_name(f".{path.name}.draft")
        self._read_file()
        self.text, self._base = self._saved_text, self._digest  # the version that was edited
        self._is_edited = False  # the text may also differ from the file's because that is gone
        if is_editable and self._draft.is_file() and not self._draft.is_symlink():
            self._read_draft()

    @property
    def version(self) -> str:
        """A hash of the present text. An edit names the version that it started from."""
        return _digest(self.text.encode(errors="replace"))

    @property
    def is_unsaved(self) -> bool:
        """Whether the text is not the file's."""
        return self.text != self._saved_text

    @property
    def is_in_conflict(self) -> bool:
        """Whether the file has changed since the unsaved edits began."""
        return self.is_unsaved and self._base != self._digest

    def edit(self, text: str) -> str:
        """Replace the text, and keep it in the draft. Return a warning if that cannot be written."""
        self._check_editable()
        if len(text.encode(errors="replace")) > MAX_DOCUMENT_BYTES:
            raise FstAsrError(f"the editor's limit is {MAX_DOCUMENT_BYTES >> 20} MB", self.path)
        if not self.is_unsaved:
            self._base = self._digest
        self.text, self._is_edited = text, text != self._saved_text
        try:
            self._write_draft()
        except (FstAsrError, OSError) as error:
            return f"The edit lasts only while the workbench runs: {error}"
        return ""

    def refresh(self) -> bool:
        """Read the file again if it has changed on disk, and tell whether it has.

        Its text replaces the editor's, unless that has been edited or the file is gone.
        """
        if stamp(self.path) == self._stamp:
            return False
        self._read_file()
        if self._is_edited and not self.is_unsaved:  # the file has become what was typed
            self.edit(self.text)
        elif not self._is_edited:
            self.text, self._base = self._saved_text if self._stamp else self.text, self._digest
        return True

    def save(self, overrides: bool = False) -> Path | None:
        """Write the text as the file was encoded. If it `overrides` another's, return that one's backup."""
        self.refresh()
        if self.is_in_conflict and not overrides:
            raise FstAsrError("has changed on disk; choose which version to keep", self.path)
        if not (self.is_editable and (self.is_unsaved or not self._stamp)):
            return None
        backup = self.back_up(self._content) if self.is_in_conflict and self._stamp else None
        self._write(self.path, encode_like(self.text, self._content, str(self.path)))
        self._read_file()
        self.edit(self._saved_text)
        return backup

    def revert(self) -> Path | None:
        """Take the file's text again. Return the backup of the unsaved one, if there was any."""
        self.refresh()
        backup = self.back_up() if self.is_unsaved else None
        self.edit(self._saved_text)
        return backup

    def back_up(self, content: bytes | None = None) -> Path:
        """Write a version that gives way to another, by default the text, under a name that is free."""
        self._check_editable()
        names = (self.path.with_name(f"{self.path.name}.{n}.bak") for n in itertools.count(1))
        with atomic_file(path := next(own for own in names if not os.path.lexists(own))) as file:
            file.write(self.text.encode(errors="replace") if content is None else content)
        return path

    def _check_editable(self) -> None:
        if not self.is_editable:
            raise FstAsrError("lies outside the workbench's folder, so it is read-only", self.path)

    def _read_file(self) -> None:
        current = stamp(self.path)
        content = read_bytes(self.path, MAX_DOCUMENT_BYTES) if current else b""
        self._saved_text = decode_text(content, str(self.path))
        self._stamp, self._content, self._digest = current, content, _digest(content)

    def _read_draft(self) -> None:
        """Take up the edits of an earlier run. A draft that cannot be understood is set aside."""
        content = read_bytes(self._draft)
        with contextlib.suppress(ValueError, RecursionError):
            match json.loads(content):
                case {"version": 1, "base": str(base), "text": str(text)}:
                    self._base, self.text = base, text
                    self.edit(text)  # which drops a draft that the file has caught up with
                    return
        self.back_up(content)
        self._draft.unlink()

    def _write_draft(self) -> None:
        if self._draft.is_symlink() or not self.is_unsaved:
            self._draft.unlink(missing_ok=True)
        if self.is_unsaved:
            draft = {"version": DRAFT_VERSION, "base": self._base, "text": self.text}
            self._write(self._draft, json.dumps(draft).encode())

    def _write(self, path: Path, content: bytes) -> None:
        """Write the file or its draft atomically, with the permissions that the file has."""
        with atomic_file(path) as file:
            file.write(content)
            with contextlib.suppress(OSError):
                shutil.copymode(self.path, file.name)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
