"""A link with a delay and a limited rate, between two ports on loopback."""

import contextlib
import queue
import socket
import threading
import time


def start(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()


def carry(source, sink, delay, rate):
    """Passes on what `source` sends, until it ends or is reset."""
    line = queue.SimpleQueue()

    def deliver():
        with contextlib.suppress(OSError):
            for due, data in iter(line.get, None):
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    start(deliver)
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 15):
            line.put((time.monotonic() + delay, data))
            time.sleep(len(data) / rate)
    line.put(None)


@contextlib.contextmanager
def slow_link(address, round_trip=0.05, up=1e12, down=1e12):
    """Gives an address that leads to `address`. The rates are bytes a second."""
    host, port = address.split(":")
    with socket.create_server(("127.0.0.1", 0)) as front, contextlib.ExitStack() as held:

        def accept():
            with contextlib.suppress(OSError):
                while True:
                    near = held.enter_context(front.accept()[0])
                    far = held.enter_context(socket.socket())
                    # A small buffer leaves most of what is on its way in the server's socket.
                    far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
                    far.connect((host, int(port)))
                    for end in near, far:
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    start(carry, near, far, round_trip / 2, up)
                    start(carry, far, near, round_trip / 2, down)

        start(accept)
        yield f"127.0.0.1:{front.getsockname()[1]}"
        front.shutdown(socket.SHUT_RDWR)
