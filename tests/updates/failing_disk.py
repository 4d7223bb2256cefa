"""Makes the file operations under one folder fail: Python's, and those that SQLite makes in C."""

import _sqlite3
import contextlib
import ctypes
import io
import os
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_void_p
from pathlib import Path

import pytest

OF_PYTHON = ("stat", "listdir", "mkdir", "open", "fsync", "rename", "replace", "truncate", "unlink", "rmdir")
OF_SQLITE = {
    "open": (c_int, c_char_p, c_int, c_int),
    "unlink": (c_int, c_char_p),
    "fstat": (c_int, c_int, c_void_p),
    "ftruncate": (c_int, c_int, c_int64),
    "read": (c_ssize_t, c_int, c_void_p, c_size_t),
    "write": (c_ssize_t, c_int, c_void_p, c_size_t),
    **dict.fromkeys(
        ("pread", "pread64", "pwrite", "pwrite64"), (c_ssize_t, c_int, c_void_p, c_size_t, c_int64)
    ),
}
"""The result and the arguments of each system call. SQLite's syncs cannot be exchanged."""


class Vfs(ctypes.Structure):
    """SQLite's `sqlite3_vfs`, as far as the functions that exchange its system calls."""

    _fields_ = (
        ("numbers", c_int * 3),
        ("pointers", c_void_p * 16),
        ("set_call", CFUNCTYPE(c_int, c_void_p, c_char_p, c_void_p)),
        ("get_call", CFUNCTYPE(c_void_p, c_void_p, c_char_p)),
    )


class FailingDisk:
    def __init__(self, folder, first=None, code=None, lasting=False):
        """Operation number `first` fails with the errno `code`, and if `lasting` all after it do."""
        self.folder, self.first, self.code, self.lasting = str(folder), first, code, lasting
        self.operations = []

    def fails(self, name, target):
        with contextlib.suppress(OSError):
            path = (
                str(Path(f"/proc/self/fd/{target}").readlink())
                if isinstance(target, int)
                else os.fsdecode(target)
            )
            if path.startswith(self.folder):
                number = len(self.operations)
                self.operations.append(f"{name} {path.removeprefix(self.folder)}")
                return self.first is not None and (
                    number == self.first or (self.lasting and number > self.first)
                )
        return False

    @contextlib.contextmanager
    def in_use(self):
        find = getattr(ctypes.CDLL(getattr(_sqlite3, "__file__", None)), "sqlite3_vfs_find", None)
        if not find or not Path("/proc/self/fd").exists():
            pytest.skip("SQLite's system calls cannot be exchanged here")
        find.restype = ctypes.POINTER(Vfs)
        vfs, callbacks = find(None), []
        try:
            for name, signature in OF_SQLITE.items():
                if address := vfs.contents.get_call(vfs, name.encode()):
                    prototype = CFUNCTYPE(*signature, use_errno=True)
                    callbacks.append(prototype(self._of_sqlite(name, prototype(address))))
                    vfs.contents.set_call(vfs, name.encode(), callbacks[-1])
            with pytest.MonkeyPatch.context() as patch:
                for module, name in [*((os, name) for name in OF_PYTHON), (io, "open")]:
                    patch.setattr(module, name, self._of_python(name, getattr(module, name)))
                yield self
        finally:
            vfs.contents.set_call(vfs, None, None)

    def _of_python(self, name, call):
        def operation(target, *arguments, **options):
            if self.fails(name, target):
                raise OSError(self.code, os.strerror(self.code), str(target))
            return call(target, *arguments, **options)

        return operation

    def _of_sqlite(self, name, call):
        def operation(target, *arguments):
            if self.fails(f"sqlite-{name}", target):
                ctypes.set_errno(self.code)
                return -1
            return call(target, *arguments)

        return operation
