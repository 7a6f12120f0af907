"""The page for sound as a reader gets it: a local file in headless Chromium."""

from dataclasses import replace

import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.errors import Doubt
from bsstoolkit.report import player

PLAYERS = """() => [...document.querySelectorAll("audio")]"""
SOUNDING = PLAYERS + ".filter(player => !player.paused).map(p => [p.ariaLabel, p.currentTime])"
# Whether each talker's lane has a coloured bar at each of some shares of the width.
BARS = """shares => {
    const canvas = document.querySelector("#lanes canvas"), {width, height} = canvas;
    const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
    return [1, 2, 3].map(lane => shares.map(share => {
        const [r, g, b] = pixels.subarray(4 * Math.round(width * (48 * lane + 43 + share)));
        return Math.max(r, g, b) - Math.min(r, g, b) > 80;
    }));
}"""


@pytest.fixture(scope="module")
def report(meeting, tmp_path_factory):
    path = tmp_path_factory.mktemp("meeting") / "report.html"
    bss.write_report(meeting, path)
    return path


def until(page, condition):
    """The page's policy forbids the `eval` that `wait_for_function` needs."""
    assert page.evaluate(f"""async () => {{
        for (let k = 0; k < 1000; k++) {{
            if ({condition}) return true;
            await new Promise(done => setTimeout(done, 20));
        }}
    }}""")


def playhead(page):
    return float(page.get_by_role("slider").get_attribute("aria-valuenow"))


def place(page, share, lane):
    return {"x": share * page.get_by_role("slider").bounding_box()["width"], "y": 48 * lane + 24}


def click(page, share, lane):
    """Click a lane, which must start it playing. It is paused before any time passes."""
    page.evaluate(f"""() => addEventListener("click", () => {{
        window.started = ({SOUNDING})();
        document.querySelector("#play").click();
    }}, {{once: true}})""")
    page.get_by_role("slider").click(position=place(page, share, lane))
    assert page.evaluate("started")[0][0] == page.locator(".timeline label").nth(lane).inner_text()


def test_a_meeting_shows_who_speaks_and_plays_each_from_one_place(visit, report, meeting, width):
    page = visit(report, width)
    until(page, f"({PLAYERS})().every(player => Math.abs(player.duration - 6) < 0.3)")
    assert (
        page.evaluate("[...document.images].map(image => image.naturalWidth > 600)") == [True] * 2
    )
    click(page, 0.25, 2)
    # Each talker has the microphone with the number of their turn.
    spoke = np.eye(3, dtype=bool)[list(meeting.microphones)].tolist()
    assert page.evaluate(BARS, [0.17, 0.51, 0.84]) == spoke
    assert playhead(page) == pytest.approx(1.5, abs=0.05)

    page.get_by_role("button", name="Play").click()
    until(page, "lanes.ariaValueNow > 1.6")
    assert [name for name, _ in page.evaluate(SOUNDING)] == ["Source 2"]
    # In one step, so that no time passes between the two readings.
    before, after = page.evaluate(f"""() => {{
        const sounding = {SOUNDING}, before = sounding();
        document.querySelectorAll("[name=lane]")[4].click();
        return [before, sounding()];
    }}""")
    assert after == [["Noise", pytest.approx(before[0][1], abs=0.1)]]
    page.get_by_role("button", name="Pause").click()
    stopped = playhead(page)
    page.get_by_role("radio", name="Mixture").check()
    assert (page.evaluate(SOUNDING), playhead(page)) == ([], stopped)


def test_the_keyboard_alone_seeks_switches_and_plays(visit, report):
    page = visit(report, 360)
    page.keyboard.press("Tab")
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    for key in ("Enter", "Tab", "Tab", "Tab", "ArrowDown", "Tab", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    assert page.get_by_role("radio", name="Source 2").is_checked()
    assert playhead(page) == 5
    page.keyboard.press("Space")
    until(page, "lanes.ariaValueNow == 6")
    page.get_by_role("button", name="Play").wait_for()
    page.keyboard.press("Space")
    assert page.evaluate(SOUNDING) == [["Source 2", pytest.approx(0.5, abs=2)]]


def test_a_long_recording_seeks_in_its_excerpts_and_pans(
    visit, planted, tmp_path, monkeypatch, width
):
    monkeypatch.setattr(player, "MAX_AUDIO_KILOBITS", 3 * 24 * 10)  # ten seconds a lane
    monkeypatch.setattr("bsstoolkit.report.page._figures", lambda *_: [])
    data = np.zeros((2, 100, 4000))
    data[0, 21:24], data[1, 71:74] = np.random.default_rng(0).standard_normal((2, 3, 4000))
    bss.write_report(planted(bss.Recording(data.reshape(2, -1), 4000)), tmp_path / "long.html")
    page = visit(tmp_path / "long.html", width)
    click(page, 0.5, 2)
    assert playhead(page) == 70
    click(page, 0.72, 2)
    assert page.evaluate(PLAYERS + "[2].currentTime") == pytest.approx(5 + 2, abs=0.5)
    page.get_by_label("Show").select_option("10 s")
    click(page, 0.3, 2)
    assert playhead(page) == pytest.approx(74, abs=0.5)

    timeline, stopped = page.get_by_role("slider"), playhead(page)
    ends = {"source_position": place(page, 0.8, 1), "target_position": place(page, 0.6, 1)}
    timeline.drag_to(timeline, **ends)
    assert (page.evaluate(SOUNDING), playhead(page)) == ([], stopped)
    click(page, 0.05, 2)
    assert playhead(page) == pytest.approx(stopped + 2 - 2.5, abs=0.1)
    page.mouse.wheel(-timeline.bounding_box()["width"] / 2, 0)
    until(page, "parseFloat(playhead.style.left) > 50")
    page.mouse.wheel(5000, 0)
    page.locator("#playhead").wait_for(state="hidden")


def test_space_plays_and_pauses_after_any_click(visit, report, width):
    page = visit(report, width)
    for selector in ("h1", "nav a", ".timeline label", "#sources td", "#zoom", "#play"):
        target = page.locator(selector).first
        target.focus() if selector in ("#zoom", "#play") else target.click()
        top = page.evaluate("scrollY")
        for sounding in (1, 0):
            page.keyboard.press("Space")
            assert len(page.evaluate(SOUNDING)) == sounding, selector
        assert page.evaluate("scrollY") == top


def test_a_failure_does_not_look_like_a_success(
    visit, meeting, report, tmp_path, width, monkeypatch
):
    monkeypatch.setattr("bsstoolkit.report.page._figures", lambda *_: [])
    colour = "box => getComputedStyle(box).borderTopColor"
    page = visit(report, width)
    assert page.locator("#verdict .badge").all_inner_texts() == [*meeting.verdicts, "given"]
    good = page.locator("#verdict").evaluate(colour)

    verdicts = ("clean", "some of the others remain", "not separated")
    doubt, settings = Doubt("There may be one more.", "unsure-count"), {"n_sources": None}
    fit = replace(
        meeting._fit, verdicts=verdicts, warnings=(doubt,), settings=meeting.settings | settings
    )
    bss.write_report(replace(meeting, _fit=fit), tmp_path / "failed.html")
    page = visit(tmp_path / "failed.html", width)
    assert page.locator("#verdict .badge").all_inner_texts() == [*verdicts, "unsure"]
    assert page.locator("#verdict li").last.bounding_box()["y"] < 400
    assert page.locator("#verdict").evaluate(colour) != good
    assert all(flag in page.inner_text("#verdict") for flag in ("--sources", "--activity"))


def test_each_track_switches_between_before_and_after(visit, tracks, tmp_path, width):
    bss.write_report(tracks, tmp_path / "tracks.html")
    page = visit(tmp_path / "tracks.html", width)
    verdicts = page.locator("#verdict li").all_inner_texts()
    assert verdicts == [
        f"Track {k + 1} bleed down by {db:.0f} dB" for k, db in enumerate(tracks.removed)
    ]
    click(page, 0.25, 1)
    page.locator(".versions button").nth(2).click()
    page.keyboard.press("Space")
    assert page.evaluate(SOUNDING) == [["Track 3, before", pytest.approx(2.5, abs=1.05)]]
    assert page.locator(".versions button").all_inner_texts() == ["After", "After", "Before"]
    page.keyboard.press("b")
    assert [name for name, _ in page.evaluate(SOUNDING)] == ["Track 3"]


def test_a_files_name_appears_as_typed(visit, short, scores, tmp_path):
    warnings = ["</script><i>long</i>" * 20]
    bss.write_report(short, tmp_path / "short.html", scores=scores, warnings=warnings)
    page = visit(tmp_path / "short.html", 360)
    assert page.inner_text("h1") == "<b>take&1.wav"
    assert page.title() == "Separation of <b>take&1.wav"
    assert page.locator("b, i").count() == 0
