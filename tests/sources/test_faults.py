import json
import subprocess
from pathlib import Path

import pytest

from tests.support import layouts
from tests.support.running import DATE, command, stored_files

EVENT = Path("data", DATE)
TAPE = {"mirror": r"^GET \S+part-ab ", "s3": r"^GET \S+/node_fills_by_block/hourly/20251010/21.lz4 "}
TAPE["api"] = "userFillsByTime"


def arguments(sources, source, *more):
    return sources.arguments(source, "--yes", *more, users=sources.exchange.users[:3])


def assert_only_whole_files(sources):
    served = {*sources.mirror_files.values(), *sources.binance_files.values()}
    served |= set(layouts.s3_objects(sources.folder).values())
    for name, content in stored_files(EVENT / "downloads").items():
        if name.startswith("api/"):
            assert json.loads(content) is not None
        elif not name.endswith((".partial", ".absent")):
            assert content in served, name


def inputs(event=EVENT):
    return stored_files(event / "inputs")


@pytest.mark.parametrize("source", TAPE)
def test_passing_faults_change_nothing(adl, sources, source):
    adl(*arguments(sources, source, "--data-dir", "clean"))
    for fault in ("drop", "corrupt", "html", 503):
        sources.forget_requests()
        getattr(sources, source).fail(fault, TAPE[source], 2)
        sources.binance.fail(fault, "BTCUSDT-1h-2025-09.zip ", 1)
        adl(*arguments(sources, source, "--data-dir", fault))
        assert len(getattr(sources, source).asked(TAPE[source])) >= 3
        assert inputs(Path(str(fault), DATE)) == inputs(Path("clean", DATE)), fault


@pytest.mark.parametrize("source", TAPE)
@pytest.mark.parametrize("fault", ["corrupt", "html", 403, 404, 500])
def test_lasting_faults_stop_by_name_and_keep_what_was_stored(adl, sources, event, source, fault):
    before = stored_files(event)
    getattr(sources, source).fail(fault, TAPE[source])
    message = adl(*arguments(sources, source), code=4).err
    assert {"mirror": "part-ab", "s3": "21.lz4", "api": "Source 'api'"}[source] in message
    assert len(getattr(sources, source).asked(TAPE[source])) <= 4
    assert_only_whole_files(sources)
    assert before.items() <= stored_files(event).items()


@pytest.mark.parametrize("source", TAPE)
def test_retry_after_is_honoured(adl, sources, source):
    getattr(sources, source).fail("throttle", TAPE[source], 1)
    adl(*arguments(sources, source))
    first, second = getattr(sources, source).asked(TAPE[source])[:2]
    assert second.time - first.time >= 1


@pytest.mark.parametrize("source", ["mirror", "s3"])
@pytest.mark.parametrize("ranges", [True, False])
def test_a_dropped_download_resumes_whether_or_not_ranges_work(adl, sources, source, ranges):
    server = getattr(sources, source)
    server.fail("drop", TAPE[source], 1)
    if not ranges:
        server.fail("ignore-range", "")
    adl(*arguments(sources, source))
    _, second = server.asked(TAPE[source])
    assert second.headers["Range"].startswith("bytes=")
    assert_only_whole_files(sources)


def test_a_silent_server_times_out(adl, sources):
    sources.mirror.fail("stall", TAPE["mirror"], 1)
    adl(*arguments(sources, "mirror", "--set", "sources.timeout_seconds=1"))
    assert len(sources.mirror.asked(TAPE["mirror"])) == 2


@pytest.mark.parametrize(
    ("source", "server", "pattern"),
    [*((name, name, pattern) for name, pattern in TAPE.items()), ("mirror", "binance", "ETHUSDT-1h-2025-10.zip ")],
)
def test_a_killed_download_resumes_cleanly(adl, sources, source, server, pattern):
    getattr(sources, server).fail("stall", pattern, 1)
    with subprocess.Popen(command(*arguments(sources, source)), stderr=subprocess.DEVNULL) as process:
        assert getattr(sources, server).stalled.wait(120)
        process.kill()
    assert not (EVENT / "manifest.json").exists()
    assert_only_whole_files(sources)
    adl(*arguments(sources, source))
    adl(*arguments(sources, source, "--data-dir", "clean"))
    assert stored_files(EVENT) == stored_files(Path("clean", DATE))


def test_a_download_damaged_on_disk_is_fetched_again(adl, sources):
    adl(*arguments(sources, "mirror"))
    layouts.only(EVENT / "downloads" / "mirror", "*part-ab").write_bytes(b"damaged")
    sources.forget_requests()
    adl(*arguments(sources, "mirror"))
    assert [each.path[-7:] for each in sources.mirror.asked("^GET")] == ["part-ab"]


def test_credentials_reach_no_output_and_no_file(adl, sources):
    config = Path("loopback.toml")
    for server in (sources.mirror, sources.binance):
        secret = server.url.replace("//", "//me:hunter2@") + "/?token=hunter2"
        config.write_text(config.read_text().replace(f'"{server.url}"', f'"{secret}"'))
    sources.binance.fail(403, "")
    sources.mirror.fail(403, "")
    runs = [adl(*arguments(sources, "mirror"), code=4)]
    sources.s3.fail(403, "", 1)
    runs.append(adl(*arguments(sources, "s3"), code=4))
    runs.append(adl("replay", *arguments(sources, "s3", "--wave", "tau1", "--json")[1:]))
    written = b"".join(stored_files(Path("data")).values()).decode("latin-1")
    assert "Binance's history" in written
    for secret in ("hunter2", "dummy-access-key", "dummy-secret-key"):
        assert secret not in written + "".join(run.out + run.err for run in runs)
