"""Shared fixtures. No test may leave this machine: every address is loopback, and AWS gets dummy credentials."""

import json
import os
import shutil
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

os.environ.update(
    AWS_ACCESS_KEY_ID="dummy-access-key",
    AWS_SECRET_ACCESS_KEY="dummy-secret-key",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    NO_PROXY="*",
    no_proxy="*",
    OPENBLAS_NUM_THREADS="1",
)
for inherited in ("ADL_DATA_DIR", "AWS_PROFILE", "AWS_SESSION_TOKEN", "FORCE_COLOR"):
    os.environ.pop(inherited, None)

import adlcli  # noqa: E402
from adlcli.cli import main  # noqa: E402
from adlcli.policies.registry import POLICIES  # noqa: E402
from tests.support.running import DATE, ROOT, on_loopback, require  # noqa: E402


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    resolve = socket.getaddrinfo

    def checked(host, *rest, **options):
        assert host in ("127.0.0.1", "localhost", None), f"A test tried to reach {host}."
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", checked)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def only_built_in_policies():
    before = dict(POLICIES)
    yield
    POLICIES.clear()
    POLICIES.update(before)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    require((folder / "books").is_dir(), "the real data in ../shared, which is not distributed")
    return folder


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def adl(capsys, monkeypatch):
    """Runs the command in this process, and insists on the exit code."""

    def run(*arguments, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["adl", *on_loopback(arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        result = Run(stop.value.code or 0, *capsys.readouterr())
        assert code is None or result.code == code, result.err + result.out
        return result

    return run


@pytest.fixture(scope="session")
def simulated_files(tmp_path_factory):
    return adlcli.simulate(tmp_path_factory.mktemp("raw"), accounts=400, fills=4000, coins=12, waves=5, seed=3).folder


@pytest.fixture(scope="session")
def simulated_workspace(simulated_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workspace")
    adlcli.fetch(DATE, from_dir=simulated_files, data_dir=folder)
    adlcli.calibrate("all", data_dir=folder)
    return folder


@pytest.fixture
def event(simulated_workspace, tmp_path):
    """A simulated event of this test's own, in the default data folder."""
    shutil.copytree(simulated_workspace, tmp_path / "data")
    return Path("data", DATE)
