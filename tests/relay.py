"""A way to PostgreSQL that falls silent in mid-sentence, as a frozen or cut-off server does."""

import contextlib
import socket
import threading

import sqlalchemy as sa

MARK = "0.1234567890123"


class Relay(contextlib.ExitStack):
    """Passes bytes on until it meets `MARK` in either direction, and then none. Nothing is closed.

    `address` leads through it to the same database.
    """

    def __init__(self, address):
        super().__init__()
        self._url, self.stopped = sa.make_url(address), threading.Event()
        self._listener = self._own(socket.create_server(("127.0.0.1", 0)))
        own = self._url.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.address = own.update_query_dict({"sslmode": "disable"}).render_as_string(False)
        threading.Thread(target=self._accept, daemon=True).start()

    def _own(self, wire):
        def hang_up():
            with wire, contextlib.suppress(OSError):
                wire.shutdown(socket.SHUT_RDWR)

        self.callback(hang_up)
        return wire

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._own(self._listener.accept()[0])
                far = self._own(socket.create_connection((self._url.host, self._url.port or 5432)))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target):
        with contextlib.suppress(OSError):
            while (data := source.recv(2**16)) and not self.stopped.is_set():
                before, mark, _ = data.partition(MARK.encode())
                target.sendall(before)
                if mark:
                    self.stopped.set()
            if not self.stopped.is_set():
                target.shutdown(socket.SHUT_WR)
