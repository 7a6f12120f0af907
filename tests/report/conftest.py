import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import bsstoolkit as bss
from bsstoolkit.api.separation import Separation, Target
from bsstoolkit.errors import collect_warnings
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.simulate.eeg import simulate_eeg
from bsstoolkit.sound.moving import Moving

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
OVERFLOWING = """() => [document.documentElement, ...document.querySelectorAll(".table, .box")]
    .filter(element => element.scrollWidth > element.clientWidth).map(e => e.className)"""


@pytest.fixture(scope="package")
def voices():
    return bss.datasets.voices().data[:, 16_000:64_000]


@pytest.fixture(scope="package")
def short(voices, tmp_path_factory):
    """The paper's filters, from a file with an awkward name."""
    path = tmp_path_factory.mktemp("input") / "<b>take&1.wav"
    mixture = bss.simulate.mix(voices, bss.simulate.PAPER_FILTERS, snr=40)
    soundfile.write(path, mixture.T / np.abs(mixture).max() / 2, 16_000, "FLOAT")
    return bss.separate(path, model="convolutive")


@pytest.fixture(scope="package")
def scores(short, voices):
    return bss.compare(short, voices)


@pytest.fixture(scope="package")
def room(voices):
    """The second microphone hears one talker 4 samples early and the other 6 samples late."""
    tails = np.random.default_rng(0).standard_normal((800, 2, 2))
    filters = 0.02 * tails * np.exp(-np.arange(800) / 200)[:, None, None]
    filters[10, 0], filters[6, 1, 0], filters[16, 1, 1] = 1, 1, 1
    mixture = bss.simulate.mix(voices[:2], filters, snr=40)
    return bss.separate(mixture, 16_000, model="room", n_sources=2)


@pytest.fixture(scope="package")
def moving(room):
    """Halfway, the two talkers of the room change places."""
    model = room.mixing_model
    model = Moving((model, model.reordered([1, 0])), ((24_000, 24_001),), ((1.5, 1.5),), 1, ())
    return replace(room, _fit=replace(room._fit, model=model))


@pytest.fixture(scope="package")
def meeting():
    """Three people speak for two seconds each, in a noisy room with a microphone each."""
    rng = np.random.default_rng(0)
    dry = resample_poly(bss.datasets.voices().data[:, :96_000], 1, 2, axis=1)
    dry *= np.repeat(np.eye(3), 16_000, axis=1) / dry.std(axis=1, keepdims=True)
    filters = 0.01 * rng.standard_normal((300, 3, 3)) * np.exp(-np.arange(300) / 80)[:, None, None]
    filters[0] += np.eye(3)
    filters[8] += 0.4 * (1 - np.eye(3))
    with collect_warnings(silent=True):
        return bss.enhance(bss.simulate.mix(dry, filters, snr=20), 8000, n_sources=3)


@pytest.fixture(scope="package")
def tracks(meeting):
    return bss.debleed(meeting.recording)


@pytest.fixture(scope="package")
def eeg():
    return simulate_eeg(40, 200, muscle=True, mains=True, electrode=True, references=True)


@pytest.fixture(scope="package")
def cleaning(eeg):
    with collect_warnings(silent=True):
        return bss.clean(eeg.recording)


@pytest.fixture(scope="package")
def planted(cleaning):
    """Makes a separation of any recording with a known mixing, by default the identity."""

    def make(recording, mixing=None):
        n, names = recording.n_channels, recording.channel_names
        mixing = np.eye(n) if mixing is None else mixing
        count = mixing.shape[1]
        groups, shares = tuple((k,) for k in range(count)), np.full(count, 1 / count)
        model = Instantaneous(np.linalg.pinv(mixing).T, mixing, groups, shares)
        changes = {"channel_names": names, "rows": tuple(range(n)), "rate": recording.rate}
        fit = replace(cleaning.separation._fit, model=model, warnings=(), **changes)
        return Separation(fit, Target(recording, list(range(n)), np.zeros(n), False))

    return make


@pytest.fixture
def few_maps(monkeypatch):
    """Maps take most of the time of a page for EEG."""
    monkeypatch.setattr("bsstoolkit.report.groups.MAX_PAGE_MAPS", 1)


@pytest.fixture(scope="package")
def tab():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs `chromium` on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page()
        browser.close()


@pytest.fixture(params=[1280, 360], ids=["desktop", "phone"])
def width(request):
    return request.param


@pytest.fixture
def visit(tab):
    """Opens a page in Chromium. It must fit the screen, and make no complaint and no request."""
    complaints, requests = [], []
    listeners = {
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(error.message),
        "request": lambda r: r.is_navigation_request() or requests.append(r.url[:50]),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def go(path, width=1280):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(path.absolute().as_uri())
        if tab.locator("#scroll").count():  # its traces are unpacked after the page has loaded
            tab.locator("#scroll[aria-valuetext]").wait_for()
        assert tab.evaluate(OVERFLOWING) == []
        assert tab.locator("#verdict h2").bounding_box()["y"] < 400
        return tab

    yield go
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == []
