"""Headless Chromium, kept off the network."""

import os

from selenium import webdriver

from tests.parts import eventually, program

INSTALL = "apt-get install chromium chromium-driver"
FLAGS = """headless disable-gpu disable-quic no-first-run
    disable-background-networking disable-component-update disable-sync"""


def open_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = str(program("chromium", INSTALL))
    for flag in [*FLAGS.split(), "window-size=1180,900", *(["no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(str(program("chromedriver", INSTALL))))


def show(browser, path):
    browser.get(path.as_uri())
    eventually(lambda: browser.execute_script("return document.body.dataset.ready"))
