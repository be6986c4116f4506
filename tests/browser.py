"""Headless Chromium, which may load nothing but the page under test."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import PUMP, program

TRAP = "<script>window.hit=1</script><img src=x onerror=window.hit=1><b>$1$"
HOSTILE = PUMP.replace('"pump"', f'"{TRAP}"').replace('"mL/s/V"', f'"{TRAP}"').replace('"m"', f'"{TRAP}"')
QUIET = "--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"


@contextmanager
def opened(address, width=1400, height=1000):
    """The page, which must end without a script error or a request to anywhere else."""
    problems, home = [], address.rsplit("/", 1)[0]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(60_000)
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda request: request.url.startswith((home, "data:", "blob:")) or problems.append(request.url),
        )
        page.goto(address)
        yield page
        assert page.evaluate("window.hit") is None
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
    assert not problems
