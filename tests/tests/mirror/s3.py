"""moto's S3 on loopback, with the bucket `evidence`. It prints each write and what became of it.

Usage: s3.py PORT
While the file `allowed` holds a number, that many more writes succeed and the rest fail: in turn
before they are stored and after.
"""

import itertools
import logging
import pathlib
import sys
import threading

from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.test import Client

moto, allowed = create_backend_app("s3"), pathlib.Path("allowed")
turn, failures = threading.Lock(), itertools.count()


def app(request, respond):
    if request["REQUEST_METHOD"] != "PUT":
        return moto(request, respond)
    with turn:
        left = int(allowed.read_text() or 0) if allowed.exists() else None
        if left:
            allowed.write_text(str(left - 1))
        answer, body = ["503 Slow Down", [("Content-Length", "0")]], []

        def note(status, headers):
            print(status[:3], request["PATH_INFO"], flush=True)
            if left != 0:
                answer[:] = status, headers

        if left != 0:
            body = list(moto(request, note))
        elif next(failures) % 2:
            list(moto(request, note))
        respond(*answer)
        return body


logging.getLogger("werkzeug").setLevel(logging.ERROR)
assert Client(moto).put("/evidence").status_code == 200
server = make_server("127.0.0.1", int(sys.argv[1]), app, threaded=True)
print("listening", flush=True)
server.serve_forever()
