"""What this process has inherited from a fork. Neither TBB nor gRPC survives one."""

import os
import sys

is_child = False
# Any library may have had a call open, so it is enough that the parent had loaded gRPC.
inherits_grpc = False


def _note_fork() -> None:
    global is_child, inherits_grpc
    is_child, inherits_grpc = True, "grpc" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
