"""Real servers on loopback. A test that needs one is skipped where it is not installed."""

import http.server
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

PASSWORD = "planted-Pa55word"  # of both servers


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class _Web(http.server.BaseHTTPRequestHandler):
    """Serves `server.body` at any path, but for a number, which is its status, and /cut."""

    def do_GET(self):
        first, body = self.path.split("/")[1], self.server.body
        is_refused = first.isdigit() or "list-type" in self.path
        self.send_response(int(first) if first.isdigit() else 403 if is_refused else 200)
        code = b"ServiceUnavailable" if first == "503" else b"AccessDenied"
        body = b"<Error><Code>%b</Code></Error>" % code if is_refused else body
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if first == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def web(monkeypatch):
    """An HTTP server, whose `address` is also S3's endpoint. It refuses to list."""
    pytest.importorskip("s3fs")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Web) as server:
        server.address, server.body = f"127.0.0.1:{server.server_port}", b""
        _aim_at(server.address, monkeypatch)
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(scope="session")
def bucket(tmp_path_factory):
    """The URL of a bucket in MinIO. Its address and keys are in the environment."""
    pytest.importorskip("s3fs")
    if not (minio := shutil.which("minio") or shutil.which("minio", path=Path(sys.prefix, "bin"))):
        pytest.skip("MinIO is not installed")
    folder, address = tmp_path_factory.mktemp("minio"), f"127.0.0.1:{free_port()}"
    words = ["server", folder / "data", "--address", address, "--certs-dir", folder / "certs"]
    settings = {"ROOT_USER": "tester", "ROOT_PASSWORD": PASSWORD, "UPDATE": "off", "BROWSER": "off"}
    server = subprocess.Popen(
        [minio, *words, "--quiet"],
        env={"HOME": str(folder)} | {f"MINIO_{name}": value for name, value in settings.items()},
        stdout=subprocess.DEVNULL,
    )
    try:
        with pytest.MonkeyPatch.context() as patch:
            _aim_at(address, patch)
            _make_bucket(address, "shop")
            yield "s3://shop"
    finally:
        server.kill()
        server.wait()


def _aim_at(address, patch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        patch.delenv(name)
    patch.setenv("AWS_ENDPOINT_URL", f"http://{address}")
    patch.setenv("AWS_ACCESS_KEY_ID", "tester")
    patch.setenv("AWS_SECRET_ACCESS_KEY", PASSWORD)
    patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    patch.setenv("AWS_EC2_METADATA_DISABLED", "true")


def _make_bucket(address, name):
    """As soon as the server answers."""
    from s3fs import S3FileSystem

    client = S3FileSystem(key="tester", secret=PASSWORD, endpoint_url=f"http://{address}")
    deadline = time.monotonic() + 60
    while True:
        try:
            return client.mkdir(name)
        except Exception:  # botocore's own, until the server listens
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


@pytest.fixture(scope="session")
def postgres():
    """The URL, with its password, of a database in a new PostgreSQL."""
    pytest.importorskip("psycopg")
    debians = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not (initdb := debians[-1] if debians else shutil.which("initdb")):
        pytest.skip("PostgreSQL is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with TemporaryDirectory(prefix="m5lgb-postgres-") as folder:

        def run(program, *words):
            call = [Path(initdb).resolve().with_name(program), "-D", "data", *words]
            subprocess.run(call, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)
        run("initdb", "-U", "tester", "-A", "scram-sha-256", "--pwfile=password", "-N", "-EUTF8")
        port = free_port()
        options = f"-h 127.0.0.1 -p {port} -k '' -F"
        run("pg_ctl", "-o", options, "-l", "log", "-w", "start")
        try:
            yield f"postgresql://tester:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "-w", "stop")
