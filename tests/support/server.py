"""A loopback HTTP server that honours ranges, and misbehaves on request."""

import re
import ssl
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PAGE = b"<!doctype html><html><body>Please sign in to the hotel network</body></html>"


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes
    time: float = field(default_factory=time.monotonic)


@dataclass
class Fault:
    kind: str  # drop, stall, throttle, long-throttle, ignore-range, corrupt, html, or an HTTP status
    pattern: str  # of "METHOD path body"
    times: float


class Server(ThreadingHTTPServer):
    """`answer` takes a request. It returns a file's bytes, None if absent, or a whole (status, headers, body)."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, answer, certificate=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if certificate:  # a file with the key and the certificate
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.answer, self.url = answer, f"{'https' if certificate else 'http'}://127.0.0.1:{self.server_port}"
        self.requests, self.faults, self.stalled, self.closing = [], [], threading.Event(), threading.Event()

    def fail(self, kind, pattern, times=float("inf")):
        self.faults.append(Fault(kind, pattern, times))

    def asked(self, pattern):
        return [each for each in self.requests if re.search(pattern, f"{each.method} {each.path} {each.body.decode()}")]

    def faults_for(self, request):
        line = f"{request.method} {request.path} {request.body.decode()}"
        due = [fault for fault in self.faults if fault.times > 0 and re.search(fault.pattern, line)]
        for fault in due:
            fault.times -= 1
        return {fault.kind for fault in due}

    def handle_error(self, request, client_address):
        pass  # a client that hangs up is part of the tests


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, self.path, dict(self.headers), body)
        self.server.requests.append(request)
        faults = self.server.faults_for(request)
        status, headers, content = self._reply(request, faults)
        if "corrupt" in faults:
            middle = len(content) // 2
            content = content[:middle] + bytes([content[middle] ^ 0x80]) + content[middle + 1 :]
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.close_connection = bool(faults & {"drop", "stall"})
        with suppress(OSError):
            if self.command != "HEAD":
                self.wfile.write(content[: len(content) * 3 // 4] if self.close_connection else content)
        if "stall" in faults:
            self.server.stalled.set()
            self.server.closing.wait(60)

    do_HEAD = do_POST = do_GET

    def _reply(self, request, faults):
        if "throttle" in faults:
            return 429, {"Retry-After": 1}, b"slow down"
        if "long-throttle" in faults:
            return 429, {"Retry-After": 3600}, b"come back later"
        if "html" in faults:
            return 200, {"Content-Type": "text/html"}, PAGE
        for status in (fault for fault in faults if isinstance(fault, int)):
            return status, {}, b"no"
        if "ignore-range" in faults:
            request = Request(request.method, request.path, request.headers | {"Range": ""}, request.body)
        answer = self.server.answer(request)
        if not isinstance(answer, bytes):
            return answer or (404, {}, b"absent")
        if not (span := re.fullmatch(r"bytes=(\d+)-", request.headers.get("Range", ""))):
            return 200, {}, answer
        start, size = int(span[1]), len(answer)
        whole = {"Content-Range": f"bytes {start}-{size - 1}/{size}"}
        return (206, whole, answer[start:]) if start < size else (416, {}, b"")


@contextmanager
def serving(answer, certificate=None):
    server = Server(answer, certificate)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.closing.set()
        server.shutdown()
        server.server_close()
