"""Python's http.server, which leaves a body unread unless the handler reads it."""

import os
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlparse

from reporting import MERGED_TYPES, json_object, report


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def __getattr__(self, name):
        """Any word counts as a method, so that a request made from a body cannot go unreported."""
        if name.startswith("do_") and name[3:].isalpha():
            return self.act
        raise AttributeError(name)

    def act(self):
        url, body = urlparse(self.path), {}
        if self.command == "POST" and not url.path.startswith(("/notes", "/open")):
            data = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            is_form = self.headers.get_content_type() == "application/x-www-form-urlencoded"
            body = dict(parse_qsl(data.decode("latin-1"))) if is_form else json_object(data)
        query = dict(parse_qsl(url.query))
        report(
            self.headers,
            sent=" ".join(self.requestline.split()[:2]),
            method=self.command,
            host=self.headers.get("Host", ""),
            path=unquote(url.path),
            query=query,
            body=body,
            params=query | body if self.headers.get_content_type() in MERGED_TYPES else query,
        )
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


ThreadingHTTPServer.request_queue_size = 128
ThreadingHTTPServer(("127.0.0.1", int(os.environ["PORT"])), Handler).serve_forever()
