"""A webhook on loopback, for notifications."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

SECRET = "s3cr3t-path"


@contextlib.contextmanager
def webhook():
    """Gives its `url` and its `messages`. It answers with `status`, once `awake` is set."""
    hook = SimpleNamespace(messages=[], status=200, tries=0, awake=threading.Event())
    hook.awake.set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            hook.tries += 1
            hook.awake.wait()
            if hook.status == 200:
                hook.messages.append(body["message"])
            self.send_response(hook.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        hook.url = f"json://127.0.0.1:{server.server_port}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield hook
        hook.awake.set()
        server.shutdown()
