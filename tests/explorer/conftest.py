"""A real browser without a screen, and a visitor who uses its mouse."""

import os
import shutil
import time

import pytest

import odesweep

PATIENCE = 60
_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
_FLAGS += " disable-component-update disable-sync disable-dev-shm-usage window-size=1300,1050"
# Any name but the loopback address fails to resolve, so a page that needs the internet breaks.
_OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
_PRELUDE = """
const model = (name) => [...Bokeh.documents[0].roots()[0].references()].find(m => m.name == name)
const view = (name) => Bokeh.index.get_one(model(name))
const all = (root, css) => [...root.querySelectorAll(css), ...[root, ...root.querySelectorAll("*")]
    .flatMap((el) => el.shadowRoot ? all(el.shadowRoot, css) : [])]
"""


@pytest.fixture(scope="session")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not (program and (driver := shutil.which("chromedriver"))):
        end = pytest.fail if os.environ.get("ODESWEEP_TESTS_NEED_BROWSER") else pytest.skip
        end("the explorer was not tested in a browser: install chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*(f"--{x}" for x in _FLAGS.split()), _OFFLINE, *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


class Visitor:
    def __init__(self, browser, url):
        self.browser = browser
        browser.get(url)
        self.until(lambda: self.ask("window.Bokeh?.documents[0]?.is_idle"))
        self.reads("state", "points")

    def ask(self, expression, *arguments):
        return self.browser.execute_script(f"{_PRELUDE}return {expression}", *arguments)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline, self.ask(
                "all(document, 'div').map(e => e.innerText).join(' ')"
            )
            time.sleep(0.02)
        return found

    def text(self, name):
        return self.ask("all(view(arguments[0]).el, 'div').map(e => e.textContent).join('')", name)

    def reads(self, name, words):
        self.until(lambda: words in self.text(name))
        return self.text(name)

    def column(self, source, name):
        return self.ask("Array.from(model(arguments[0]).data[arguments[1]])", source, name)

    def _mouse(self, *places):
        from selenium.webdriver.common.actions.action_builder import ActionBuilder

        script = """(() => {
            const map = view("map"), box = map.canvas_view.el.getBoundingClientRect()
            const {x_scale, y_scale} = map.frame
            return [box.x + x_scale.compute(arguments[0]), box.y + y_scale.compute(arguments[1])]
        })()"""
        actions = ActionBuilder(self.browser, duration=20)
        return actions, [list(map(round, self.ask(script, *place))) for place in places]

    def hover(self, x, y):
        """The text that appears, without spaces."""

        def tip():
            actions, [(left, top)] = self._mouse((x, y))
            actions.pointer_action.move_to_location(left + 1, top).move_to_location(left, top)
            actions.perform()
            time.sleep(0.1)
            shown = "all(document, '.bk-tooltip-content').map(e => e.textContent).join('')"
            return "".join(self.ask(shown).split())

        return self.until(tip)

    def click(self, x, y):
        actions, [place] = self._mouse((x, y))
        actions.pointer_action.move_to_location(*place).click()
        actions.perform()

    def zoom(self, corner, opposite):
        self.ask("all(view('map').el, '.bk-tool-icon-box-zoom')[0]").click()
        actions, (first, second) = self._mouse(corner, opposite)
        middle = [(a + b) // 2 for a, b in zip(first, second, strict=True)]
        mouse = actions.pointer_action.move_to_location(*first).click_and_hold()
        mouse.move_to_location(*middle).move_to_location(*second).release()
        actions.perform()

    def press(self, name):
        self.ask("all(view(arguments[0]).el, 'button')[0]", name).click()

    def choose(self, name, value):
        from selenium.webdriver.support.select import Select

        before = self.ask("model('map').id")
        Select(self.ask("all(view(arguments[0]).el, 'select')[0]", name)).select_by_visible_text(
            value
        )
        if name != "count":
            drawn = (
                "model('picture').get_length() > 0 && Bokeh.index.find_one(model('map')) != null"
            )
            self.until(lambda: self.ask(f"model('map').id != arguments[0] && {drawn}", before))

    def step(self, dim):
        handle = self.ask("all(view(arguments[0]).el, '.noUi-handle')[0]", f"slider {dim}")
        handle.send_keys("\ue014")  # the right arrow


@pytest.fixture
def visit(browser, request):
    """Serve a result and open it. With ODESWEEP_SCREENSHOTS, the last view goes to that folder."""
    served = []

    def open_page(result):
        served.append(odesweep.explore(result, workers=1))
        return Visitor(browser, served[-1].url)

    yield open_page
    if folder := os.environ.get("ODESWEEP_SCREENSHOTS"):
        browser.save_screenshot(os.path.join(folder, f"{request.node.name}.png"))
    errors = [x["message"] for x in browser.get_log("browser") if "favicon" not in x["message"]]
    browser.get("about:blank")
    for explorer in served:
        explorer.close()
    assert errors == []
