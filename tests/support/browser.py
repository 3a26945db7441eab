"""Headless Chromium that reaches nothing but loopback."""

from contextlib import contextmanager

from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

from tests.support.tools import IS_ROOT, program

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    *(
        "--hide-scrollbars",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ),
)


@contextmanager
def chromium(with_scripts=True, trusts_any_certificate=False):
    options = webdriver.ChromeOptions()
    options.accept_insecure_certs = trusts_any_certificate
    options.binary_location = program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in (*_FLAGS, *(["--no-sandbox"] if IS_ROOT else [])):
        options.add_argument(flag)
    if not with_scripts:
        options.add_experimental_option(
            "prefs", {"profile.managed_default_content_settings.javascript": 2}
        )
    service = webdriver.ChromeService(program("chromedriver", "chromium-driver"))
    with webdriver.Chrome(options, service) as browser:
        yield browser


def resize(browser, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def patiently(browser, step):
    """The page replaces its content now and then, and a step may fall in between."""
    return WebDriverWait(browser, 60, 0.1, [WebDriverException]).until(lambda _: step())


def click(browser, xpath):
    patiently(browser, lambda: browser.find_element(By.XPATH, xpath).click() or True)


def see(browser, text):
    patiently(browser, lambda: text in browser.find_element(By.TAG_NAME, "body").text)


def type_into(browser, name, text, index=0):
    field = patiently(browser, lambda: browser.find_elements(By.NAME, name))[index]
    field.clear()
    field.send_keys(text)
