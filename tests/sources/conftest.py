"""Every source on a local server, serving one simulated event."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import boto3
import pytest
import requests
from moto.server import ThreadedMotoServer

from tests.support import layouts
from tests.support.running import DATE
from tests.support.server import Server, serving

CONFIG = "loopback.toml"


@pytest.fixture(scope="session")
def published_files(simulated_files):
    return layouts.mirror_files(simulated_files), layouts.binance_files(simulated_files)


@pytest.fixture(scope="session")
def moto(simulated_files):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = "http://{}:{}".format(*server.get_host_and_port())
    client = boto3.client("s3", "us-east-1", endpoint_url=url)
    for (bucket, key), content in layouts.s3_objects(simulated_files).items():
        client.create_bucket(Bucket=bucket)
        client.put_object(Bucket=bucket, Key=key, Body=content)
    yield client
    server.stop()


def _requester_pays(request, url):
    """Passes to moto what AWS would accept."""
    if request.headers.get("x-amz-request-payer") != "requester" or "Authorization" not in request.headers:
        return 403, {}, b""
    headers = {name: value for name, value in request.headers.items() if value and name != "Host"}
    reply = requests.request(request.method, url + request.path, headers=headers, timeout=30)
    kept = ("ETag", "Content-Length", "Content-Range", "Content-Type", "Last-Modified")
    return reply.status_code, {name: reply.headers[name] for name in kept if name in reply.headers}, reply.content


@dataclass
class Sources:
    mirror: Server
    binance: Server
    api: Server
    s3: Server
    mirror_files: dict
    binance_files: dict
    exchange: layouts.Api
    folder: Path

    def arguments(self, source, *more, users=None):
        if source == "api":  # it has no past state, and no marks
            Path("addresses.txt").write_text("\n".join(users or self.exchange.users))
            Path("snapshot").mkdir(exist_ok=True)
            for path in [*self.folder.glob("*_1760*.json"), self.folder / layouts.CONTEXTS]:
                Path("snapshot", path.name).write_bytes(path.read_bytes())
            more = ("--addresses", "addresses.txt", "--from", "snapshot", *more)
        return ["fetch", "--date", DATE, "--config", CONFIG, "--source", source, *more]

    def forget_requests(self):
        for server in (self.mirror, self.binance, self.api, self.s3):
            server.requests.clear()


@pytest.fixture
def sources(published_files, simulated_files, moto):
    mirror, binance = map(dict, published_files)
    exchange = layouts.Api(simulated_files)
    answers = {
        "mirror": lambda request: mirror.get(request.path[1:]),
        "binance": lambda request: binance.get(request.path[1:]),
        "api": exchange,
        "s3": lambda request: _requester_pays(request, moto.meta.endpoint_url),
    }
    with ExitStack() as stack:
        servers = {name: stack.enter_context(serving(answer)) for name, answer in answers.items()}
        lines = ["[sources]", "backoff_seconds = 0", "attempts = 3", "api_weight_per_minute = 100_000_000"]
        lines += [f'{name}_url = "{server.url}"' for name, server in servers.items()]
        lines += ["[sources.mirror_files]"]
        lines += [f'{json.dumps(name)} = "{layouts.blob_id(content)}"' for name, content in mirror.items()]
        Path(CONFIG).write_text("\n".join(lines))
        yield Sources(**servers, mirror_files=mirror, binance_files=binance, exchange=exchange, folder=simulated_files)
