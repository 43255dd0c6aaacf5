"""Makes docs/images/page.png from the demo: python -m tests.web.screenshot"""

import io
import os
import subprocess
import sys

from PIL import Image
from playwright.sync_api import expect

from tests.support.broker import free_port, listens, wait_until
from tests.support.places import ROOT
from tests.web.browser import chromium, go, opened

if __name__ == "__main__":
    port = free_port()
    command = [sys.executable, "-m", "zonewatch", "demo", "--duration=300", f"--http=127.0.0.1:{port}"]
    with chromium() as browser, subprocess.Popen(command, env=os.environ | {"ZONEWATCH_HTTP_TOKEN": "demo"}) as demo:
        try:
            wait_until(lambda: listens(port), "the demo")
            with opened(browser, f"http://127.0.0.1:{port}/", (1580, 900)) as page:
                go(page, "relay/23-24-1@23")
                expect(page.locator("#detail polygon.advised")).to_have_count(3)
                expect(page.locator("#next")).to_contain_text("Redispatch")
                expect(page.locator("#list")).to_contain_text("has tripped")
                expect(page.locator("#detail .advice-box")).to_be_visible()
                picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        finally:
            demo.terminate()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
        ROOT / "docs" / "images" / "page.png", optimize=True
    )
