"""Keeps a forked child's own files and sockets away from the gRPC that it has inherited.

gRPC 1.51 closes its sockets in a forked child, but its timers go on and send pings to their
numbers. Whatever the child opens next would get those numbers, and the pings.
"""

import os

_open_before_fork: list[int] = []


def guard_forks() -> None:
    os.register_at_fork(before=_note_open, after_in_child=_occupy_closed)


def _is_open(descriptor: int) -> bool:
    try:
        os.fstat(descriptor)
    except OSError:
        return False
    return True


def _note_open() -> None:
    names = os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else []
    _open_before_fork[:] = filter(_is_open, map(int, names))


def _occupy_closed() -> None:
    closed = [descriptor for descriptor in _open_before_fork if not _is_open(descriptor)]
    if not closed:
        return
    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in set(closed) - {null}:
        os.dup2(null, descriptor, inheritable=False)
    if null not in closed:
        os.close(null)
