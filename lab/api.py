"""A client of the gateway's REST API, on its Unix socket."""

import http.client
import json
import socket
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from lab import Json, LabError
from lab.waiting import PATIENCE


class Api:
    def __init__(self, path: Path) -> None:
        self.path = path

    def request(self, method: str, route: str, body: object = None) -> tuple[int, str]:
        """The reply's status and text."""
        with closing(self.open(method, route, body)) as reply:
            return reply.status, reply.read().decode()

    def call(self, method: str, resource: str, body: object = None) -> Any:
        """The JSON of a request under /v1 that must succeed."""
        status, text = self.request(method, f"/v1/{resource}", body)
        if not 200 <= status < 300:
            raise LabError(f"{method} /v1/{resource}: {status} {text}")
        return json.loads(text) if text else None

    def get(self, resource: str) -> Any:
        return self.call("GET", resource)

    def put(self, collection: str, entry: Json) -> None:
        self.call("PUT", f"{collection}/{entry['id']}", entry)

    def delete(self, collection: str, entry: Json) -> None:
        self.call("DELETE", f"{collection}/{entry['id']}")

    def is_healthy(self) -> bool:
        try:
            return self.request("GET", "/v1/health")[0] == 200
        except (FileNotFoundError, ConnectionError):
            return False

    def events(self) -> Iterator[Json]:
        """Every event from now on."""
        reply = self.open("GET", "/v1/events", None)
        return (json.loads(line.removeprefix(b"data:")) for line in reply if line.startswith(b"data:"))

    def open(self, method: str, route: str, body: object) -> http.client.HTTPResponse:
        """The reply, with its body still to be read."""
        connection = http.client.HTTPConnection("localhost")
        # The reply keeps the socket open for as long as it needs it.
        with socket.socket(socket.AF_UNIX) as connection.sock:
            # A cluster's node may try a change for 30 seconds before it answers, and a starting gateway is slow too.
            connection.sock.settimeout(3 * PATIENCE)
            connection.sock.connect(str(self.path))
            content = None if body is None else json.dumps(body)
            connection.request(method, route, content, {"Content-Type": "application/json"})
            return connection.getresponse()
