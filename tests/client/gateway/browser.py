"""Drives the page in Chromium."""

import os
import shutil

from harness import until
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

FLAGS = """headless disable-gpu disable-quic no-first-run no-proxy-server disable-sync
disable-background-networking disable-component-update disable-dev-shm-usage"""

# The mean step between neighbours, in a band of the canvas between two shares of its width.
ROUGHNESS = """
const canvas = document.getElementById("canvas");
const [left, right] = [...arguments].map((share) => Math.round(share * canvas.width));
const context = canvas.getContext("2d");
const { data } = context.getImageData(left, canvas.height / 2 - 20, right - left, 40);
const step = (i) => Math.abs(data[i] - (data[i + 4] ?? data[i]));
return data.reduce((sum, _, i) => sum + step(i), 0) / data.length;
"""


class Page:
    def __init__(self, downloads):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in FLAGS.split():
            options.add_argument("--" + flag)
        # No name but the gateway's address leads anywhere.
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.downloads = downloads
        self.driver = webdriver.Chrome(
            service=Service(shutil.which("chromedriver")), options=options
        )

    def __getitem__(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def visit(self, url, width=1280, height=800, scale=1):
        metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.get(url)
        until(lambda: self.driver.find_elements(By.CSS_SELECTOR, "#samples button"))

    def settle(self):
        view = self["#view"]
        until(lambda: view.is_displayed() and view.get_attribute("aria-busy") == "false", 240)

    def sample(self, number):
        self[f"#samples button:nth-child({number})"].click()
        self.settle()

    def pick(self, path, picker="#picker"):
        self[picker].send_keys(str(path))
        self.settle()

    def click(self, selector):
        self[selector].click()
        self.settle()

    def press(self, selector, *keys):
        self[selector].send_keys(*keys)
        self.settle()

    def enter(self, parameter, text):
        self.press(f"#set-{parameter}", Keys.CONTROL, "a", Keys.NULL, text, Keys.ENTER)

    def roughness(self, left, right):
        return self.driver.execute_script(ROUGHNESS, left, right)

    def pixels(self):
        return self.driver.execute_script("return document.getElementById('canvas').toDataURL()")

    def download(self):
        name = self["#download"].get_attribute("textContent").removeprefix("Download ")
        self["#download"].click()
        until(lambda: "Saved" in self["#download-status"].text and (self.downloads / name).exists())
        return self.downloads / name

    def script_errors(self):
        return [
            it
            for it in self.driver.get_log("browser")
            if it["source"] in ("javascript", "security")
        ]
