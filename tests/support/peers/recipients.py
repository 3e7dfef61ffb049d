"""A mail server and a webhook on loopback, which can be taken down and brought back on the same ports."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller

from tests.support.programs import free_port


class MailServer:
    def __init__(self):
        self.port, self.received = free_port(), []
        self.url = f"mailto://127.0.0.1:{self.port}?mode=insecure&from=site@example.org&to=duty@example.org"

    async def handle_DATA(self, server, session, envelope):
        self.received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @contextmanager
    def up(self):
        controller = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=60)
        controller.start()
        try:
            yield self
        finally:
            controller.stop()


class Webhook:
    def __init__(self):
        self.port, self.received, self.status = free_port(), [], 200
        self.url = f"json://127.0.0.1:{self.port}/hook/s3cr3t-t0ken?rto=60"

    @contextmanager
    def up(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                hook.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(hook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        with HTTPServer(("127.0.0.1", self.port), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            try:
                yield self
            finally:
                server.shutdown()
