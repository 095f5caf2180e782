"""Who is served, and how much is read. None of this needs a browser."""

import http.client
import signal
import subprocess
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odesweep
from odesweep.explorer import afresh, views
from odesweep.storage.reading import CheckedStore
from odesweep.sweeps.scheduling.threads import Threads

pytest.importorskip("bokeh")
DECAY = odesweep.Model({"x": "-k*x"}, initial={"x": "a"})
END = {"end": "final(x)"}
SOCKET = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
SOCKET |= {"Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="}


def status_of(url, path=None, **headers):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
    try:
        connection.request("GET", parts.path if path is None else path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def whole(ds, variable, *sides, **at):
    return views.View(variable, sides, at, tuple(views.whole_range(ds[side]) for side in sides))


@pytest.fixture(scope="module")
def small():
    grid = {"k": [0.3, 0.1, 2, 0.4, 1], "a": np.geomspace(1, 100, 700)}
    return odesweep.sweep(DECAY, grid, END, t_end=1)


def test_only_the_url_with_its_token_is_served_and_only_to_its_own_origin(small):
    with odesweep.explore(small) as explorer:
        url, parts = explorer.url, urlsplit(explorer.url)
        script = "static/js/bokeh.min.js"
        assert parts.hostname == "127.0.0.1"
        assert f'src="{url}"' in explorer._repr_html_()
        assert status_of(url) == status_of(url, parts.path + script) == 200
        assert status_of(url, Host="localhost:9", Origin="http://localhost:9") == 200  # a tunnel
        for path in ("/", "/ws", f"/{script}", f"/{'0' * 32}/", parts.path[:-2]):
            assert status_of(url, path) == 403
        for origin in ("http://example.invalid", "http://127.0.0.1:9", "null"):
            assert status_of(url, Origin=origin) == 403
            assert status_of(url, parts.path + "ws", Origin=origin, **SOCKET) == 403
        assert status_of(url, Host=f"example.invalid:{parts.port}") == 403
        with pytest.raises(odesweep.InputError, match=f"port {parts.port}"):
            odesweep.explore(small, port=parts.port)
    assert not explorer._thread.is_alive()


def test_the_command_prints_its_url_and_serves_until_it_is_stopped(quick, store, spawn):
    odesweep.run(quick, store, progress=False)
    process = spawn("explore", store, "--no-browser", stdout=subprocess.PIPE)
    assert status_of(process.stdout.readline().strip()) == 200
    process.send_signal(signal.SIGINT)
    assert (process.wait(60), "Traceback" in process.stderr.read()) == (130, False)


def test_what_cannot_be_explored_is_refused(small, cli):
    with pytest.raises(odesweep.InputError, match="use inspect"):
        odesweep.explore(small.isel(k=0, a=0))
    with pytest.raises(odesweep.InputError, match="port must be"):
        odesweep.explore(small, port=70000)
    assert cli("explore", "nothing.zarr", "--no-browser")[0] == 2


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.1, 2), st.floats(1, 100), st.floats(1.01, 100))
def test_the_cell_under_the_pointer_is_the_nearest_point(small, k, a, reach):
    view = views.View("end", ("k", "a"), {}, ((k / reach, k * reach), (a / reach, a * reach)))
    [picture] = views.pictures(small, view, lambda: False)
    x, y = picture.coordinates
    np.testing.assert_allclose(picture.values, y[:, None] * np.exp(-x), rtol=1e-7)
    point = small.isel(picture.point_at(k, a))
    assert abs(point.k - k) <= abs(small.k - k).min() + 0.01
    assert abs(np.log(point.a / a)) < 0.01


def test_a_vast_store_is_first_read_in_few_chunks_and_a_zoom_in_its_own(store, cli, monkeypatch):
    axes = ("--set", "a=1:2:32000", "--set", "b=1:5:32000")
    assert cli("init", "brusselator", "-o", store, *axes)[0] == 0
    ds, read, get = odesweep.open_result(store), [], CheckedStore.get
    monkeypatch.setattr(
        CheckedStore, "get", lambda s, key, *a, **k: read.append(key) or get(s, key, *a, **k)
    )
    first = next(views.pictures(ds, whole(ds, "phase", "a", "b"), lambda: False))
    assert (first.is_final, len(read)) == (False, 800)
    read.clear()
    zoom = views.View("phase", ("a", "b"), {}, ((1, 1.003), (1, 1.012)))
    [picture] = views.pictures(ds, zoom, lambda: False)
    assert (picture.values.shape, read) == ((97, 97), ["status/c.0.0", "phase/c.0.0"])


def test_a_fresh_view_keeps_the_selection_and_the_line_of_hysteresis():
    model = odesweep.Model({"x": "-k*x + a*b"}, initial={"x": 1})
    grid = {"k": [1, 2, 3], "a": [0, 1], "b": [1, 5]}
    ds = odesweep.sweep(model, grid, END, t_end=1, hysteresis={"along": "k"})
    part = ds.sel(b=5, direction="down", k=[1, 3])
    fresh = afresh.plan(part, whole(part, "end", "k", "a"), 5)
    result = afresh.compute(fresh.sweep, part, Threads(1), lambda share: None, lambda: False)
    assert result.a.values.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert result.end.sel(a=[0, 1]).equals(part.end)
