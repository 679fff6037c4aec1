"""A TCP proxy on loopback that can go silent, as a broken firewall does: it drops data and closes nothing."""

import selectors
import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, target_port):
        self._target = "127.0.0.1", target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.is_silent = False
        """A connection that has lost data stays silent for good."""
        self._peers, self._broken = {}, set()
        self._is_open = True
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self):
        self._is_open = False
        self._thread.join()
        for one in (self._listener, *self._peers):
            one.close()

    def _run(self):
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while self._is_open:
                for key, _ in selector.select(0.05):
                    if key.fileobj is self._listener:
                        pair = self._listener.accept()[0], socket.create_connection(self._target)
                        self._peers |= {pair[0]: pair[1], pair[1]: pair[0]}
                        for one in pair:
                            one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                            selector.register(one, selectors.EVENT_READ)
                    elif not self._pass_on(key.fileobj):
                        selector.unregister(key.fileobj)

    def _pass_on(self, source):
        """Whether more can come."""
        data, peer = b"", self._peers[source]
        with suppress(OSError):
            data = source.recv(2**16)
        if self.is_silent:
            self._broken |= {source, peer}
        with suppress(OSError):
            if source not in self._broken:
                peer.sendall(data) if data else peer.shutdown(socket.SHUT_WR)
        return bool(data)
