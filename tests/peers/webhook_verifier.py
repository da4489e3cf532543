"""A webhook receiver on loopback that checks signatures with the standardwebhooks package.

Usage: webhook_verifier.py SECRET

Prints its port, then a line of JSON for each request.
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError


class Verifier(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["content-length"]))
        try:
            message = Webhook(sys.argv[1]).verify(body, dict(self.headers))
        except WebhookVerificationError:
            message = None
        print(json.dumps({"path": self.path, "verified": message}), flush=True)
        self.send_response(204 if message else 401)
        self.end_headers()


if __name__ == "__main__":
    server = HTTPServer(("127.0.0.1", 0), Verifier)
    print(server.server_port, flush=True)
    server.serve_forever()
