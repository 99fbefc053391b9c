"""A TCP proxy on loopback, between a test's own clients and its own broker, that can fail."""

import socket
from contextlib import suppress
from threading import Event, Thread

HOST = "127.0.0.1"


class Proxy:
    """`hold` is a partition as TCP sees it: bytes wait, and arrive late if it heals in time."""

    def __init__(self, target_port):
        self._target, self._listener = (HOST, target_port), socket.create_server((HOST, 0))
        self.address = f"{HOST}:{self._listener.getsockname()[1]}"
        self._requests_pass, self._replies_pass = Event(), Event()
        self._sockets, self._is_cut = set(), False
        self.heal()
        Thread(target=self._accept, daemon=True).start()

    def hold(self, *, only_replies=False):
        """With `only_replies`, the broker does what it is asked, and the client never hears."""
        self._replies_pass.clear()
        if not only_replies:
            self._requests_pass.clear()

    def cut(self):
        """Closes every connection, and each new one, losing what was on its way."""
        self._is_cut = True
        for each in list(self._sockets):
            self._drop(each)

    def heal(self):
        self._is_cut = False
        self._requests_pass.set()
        self._replies_pass.set()

    def close(self):
        self.cut()
        self._drop(self._listener)
        self._listener.close()
        self.heal()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._join(self._listener.accept()[0])

    def _join(self, client):
        try:
            if self._is_cut:
                raise ConnectionRefusedError
            broker = socket.create_connection(self._target)
            for each in client, broker:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            client.close()
            return
        self._sockets |= {client, broker}
        Thread(target=self._relay, args=[client, broker], daemon=True).start()

    def _relay(self, client, broker):
        with client, broker:  # closed only when both ways have ended, so no number is reused
            back = Thread(target=self._pump, args=[broker, client, self._replies_pass], daemon=True)
            back.start()
            self._pump(client, broker, self._requests_pass)
            back.join()

    def _pump(self, source, sink, passing):
        with suppress(OSError):
            while (data := source.recv(1 << 18), passing.wait())[0]:
                sink.sendall(data)
        self._drop(source)
        self._drop(sink)

    def _drop(self, each):
        self._sockets.discard(each)
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
