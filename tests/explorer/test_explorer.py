"""The explorer's page in a real browser, and its server's guards."""

import http.client
import json
import shutil
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from matplotlib import pyplot

import isocline
from isocline.explorer.answers import View
from isocline.explorer.server import MOST_BYTES, listening

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def address():
    command = [sys.executable, "-m", "isocline", "explore", "--no-browser", "--port", "0", "--set", "K=6"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().strip()
        server.terminate() if sys.platform == "win32" else server.send_signal(signal.SIGINT)


@pytest.fixture
def page(address):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page, faults = browser.new_page(viewport={"width": 1366, "height": 860}), []
        page.set_default_timeout(90_000)
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(address)
        settled(page)
        yield page
        browser.close()
    assert not faults


def settled(page):
    page.locator("#status", has_text="Up to date").wait_for()
    page.locator("#sweep-panel:not(.stale)").wait_for()
    return page.inner_text("#summary")


def click_at(page, canvas, across, up):
    box = page.locator(canvas).bounding_box()
    page.click(canvas, position={"x": 56 + across * (box["width"] - 76), "y": 10 + (1 - up) * (box["height"] - 50)})


def saved(page, what):
    with page.expect_download() as download:
        page.click(f"[data-save={what}]")
    return download.value.path().read_bytes()


def test_dragging_clicking_and_saving(page, tmp_path):
    assert "a cycle of period 12.17" in settled(page)
    track = page.locator("#slider-0").bounding_box()
    page.mouse.move(track["x"] + 0.55 * track["width"], track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"] + 1.1 * track["width"], track["y"], steps=15)
    assert "12.17" not in page.inner_text("#summary") or "stale" in page.get_attribute("#plane-panel", "class")
    page.mouse.up()
    assert "One outcome" in settled(page) and "leaving x = 10" in settled(page)
    page.press("#slider-0", "Home")
    assert "leaving x = 1)" in settled(page)

    click_at(page, "#sweep", 1 / 3, 0.5)
    assert float(capacity := page.input_value("#value-0")) == pytest.approx(4, abs=0.05)
    assert "steady state at x = 2.458" in settled(page)
    click_at(page, "#plane", 0.5, 0.25)
    settled(page)
    box = page.evaluate("view.box")
    starts = [float(page.input_value(f"#start-{k}")) for k in (0, 1)]
    assert starts == pytest.approx([0.5 * box["x"][1], 0.25 * box["y"][1]], rel=0.02)

    assert isocline.Model(saved(page, "model").decode()).parameters["K"] == float(capacity)
    assert saved(page, "figure").startswith(b"\x89PNG") and b"steady state at x = 2.458" in saved(page, "report")
    page.click("#copy")
    page.locator("#code[open]").wait_for()
    scope = {}
    exec(page.input_value("#code textarea").replace("pyplot.show()", ""), scope)
    pyplot.close("all")
    assert scope["model"].parameters["K"] == float(capacity) and list(scope["start"].values()) == starts


def test_editing_errors_and_reloading(page):
    faulty = "# </script><img src=x>\nN' = r*N*(1 - N/K)\nr = 1 +\nK = 5"
    page.fill("#text", faulty)
    page.locator("#error", has_text="Line 3").wait_for()
    assert page.inner_text("#numbers mark").strip() == "3" and "stale" in page.get_attribute("#plane-panel", "class")
    page.reload()
    page.locator("#error", has_text="Line 3").wait_for()
    assert page.input_value("#text") == faulty == saved(page, "model").decode()
    page.fill("#text", faulty.replace("1 +", "1"))
    assert "steady state at N = 5" in settled(page)
    page.fill("#value-1", "1/4")
    page.press("#value-1", "Enter")
    assert "N = 0.25" in settled(page)

    page.set_viewport_size({"width": 768, "height": 1024})
    for name, expected in (("ricker", "N = 1"), ("hutchinson", "constant histories"), ("infected-prey", "S = 3.1")):
        page.select_option("#picker", name)
        page.locator("#summary", has_text=expected).wait_for()
        settled(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
    page.select_option("#up", "P")
    assert "at I = 1" in settled(page)
    page.click("#undo")
    assert "N = 0.25" in settled(page)
    page.select_option("#sweep-x", "r")
    page.select_option("#sweep-y", "K")
    settled(page)
    click_at(page, "#sweep", 0.5, 0.5)
    assert [float(page.input_value(f"#value-{k}")) for k in (0, 1)] == pytest.approx([1.5, 7.5], rel=0.03)


def test_a_conserved_total_follows_the_start():
    text = "S' = I - b*S*I; I' = b*S*I - I; b = 2; S(0) = 0.9; I(0) = 0.1"
    view = View({"text": text, "start": {"S": "4.9"}, "sweep": ["b"], "ranges": {"b": [0.05, 3]}})
    assert [point.value for point in view.sweep().points] == pytest.approx([1 / 5])
    assert "S(0) = 4.9; I(0) = 0.1" in view.whole.text


def request(address, path, body=None, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.netloc)
    connection.request("GET" if body is None else "POST", path, body, {"X-Token": parts.query[6:]} | headers)
    reply = connection.getresponse()
    return reply.status, reply.read()


def test_guards(address):
    question, page = json.dumps({"text": "N' = -N"}), "/?" + urlsplit(address).query
    assert address.startswith("http://127.0.0.1:")
    assert request(address, page)[0] == request(address, "/ask/describe", question)[0] == 200
    assert request(address, "/")[0] == request(address, "/?token=%C3%A9")[0] == 403
    assert request(address, page, Host="other.invalid")[0] == 403
    for header in ({"X-Token": "x"}, {"Origin": "http://other.invalid"}, {"Origin": "null"}):
        assert request(address, "/ask/describe", question, **header)[0] == 403
    assert request(address, "/page.js")[0] == 404
    assert request(address, "/ask/describe", " " * (MOST_BYTES + 1))[0] == 413
    assert [request(address, "/ask/describe", body)[0] for body in ("[", "[]")] == [400, 400]
    assert b"no bundled model" in request(address, "/ask/bundled", json.dumps({"name": "../model"}))[1]
    assert json.loads(request(address, "/ask/describe", json.dumps({"text": __file__}))[1])["line"] == 1


def test_a_busy_port(address):
    with pytest.raises(isocline.InputError, match="in use"):
        listening(urlsplit(address).port)


@pytest.mark.parametrize("value", ["1e308", "-1.7e308", "5e-324", "inf"])
def test_extreme_values_have_sliders(address, value):
    status, reply = request(address, "/ask/describe", json.dumps({"text": f"N' = N*(1 - N/K); K = {value}"}))
    (slider,) = json.loads(reply)["parameters"]
    assert status == 200 and 0 < slider["high"] - slider["low"] < float("inf")


def test_what_cannot_be_drawn_is_refused_with_a_remedy(address):
    model = isocline.Model("N' = r*N*(1 - N/K); r = 1; K = 1")
    for box, problem in (([0, 1.7e308], "larger units"), ([[0], [1, 2]], "two numbers")):
        question = json.dumps({"text": model.text, "box": {"N": box}})
        assert problem in json.loads(request(address, "/ask/sketch", question)[1])["error"]
    with pytest.raises(isocline.InputError, match="larger units"):
        isocline.plot(isocline.equilibria(model.set(K=1e308)))
    assert "may be larger still" in str(isocline.equilibria(model.set(r=1e308)))


def test_a_reply_that_is_no_text_still_arrives(address):
    status, reply = request(address, "/ask/bundled", json.dumps({"name": "\ud800"}))
    assert status == 200 and "no bundled model" in json.loads(reply)["error"]
