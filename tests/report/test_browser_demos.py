"""The demos give what they promise, and their pages explain them."""

import io
import re
import shlex
from base64 import b64decode
from contextlib import redirect_stderr, redirect_stdout
from functools import cache

import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.cli import main


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Runs a scene once, and gives its folder and what it printed."""

    @cache
    def run(scene):
        folder = tmp_path_factory.mktemp(scene)
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
            status = main(["demo", scene, "-o", str(folder), "--report"])
        assert (status, errors.getvalue()) == (0, "")
        return folder, out.getvalue()

    return run


@pytest.fixture(autouse=True)
def quick(monkeypatch, few_maps):
    monkeypatch.setattr("bsstoolkit.report.page._figures", lambda *_: [])


def clips(page, title):
    sources = page.locator(f"audio[aria-label^='{title}']").evaluate_all(
        "all => all.map(a => a.src)"
    )
    return [soundfile.read(io.BytesIO(b64decode(uri.split(",")[1])))[0] for uri in sources]


def test_the_noisy_room_is_enhanced(demo):
    folder, out = demo("room")
    after, before = map(float, re.search(r"SDR: (\S+) dB; in the mixture, (\S+)", out).groups())
    assert after > before + 8
    assert len(list(folder.glob("source_*.wav"))) == 2


def test_the_eeg_is_cleaned(demo):
    folder, _ = demo("eeg")
    brain = bss.simulate.simulate_eeg(60, 256, muscle=True, mains=True, electrode=True).brain
    before, after = (bss.read(folder / f"{n}.edf").data - brain for n in ("recording", "cleaned"))
    assert after.std() < 0.4 * before.std()


@pytest.mark.parametrize(("scene", "count"), [("filters", 3), ("room", 2)])
def test_each_source_has_its_true_voice_and_each_score_its_meaning(
    visit, demo, scene, count, width
):
    page = visit(demo(scene)[0] / "report.html", width)
    assert page.inner_text("#demo").startswith("What was mixed.")
    true, found = ([x[16_000:48_000] for x in clips(page, t)] for t in ("True voice", "Source"))
    scores = bss.compare(found, true)
    assert scores.matches.tolist() == list(range(count))
    assert 0.7 < scores.correlation.min() < 1
    explained = [term.lower() for term in page.locator("#scores dt").all_inner_texts()]
    assert explained == [name.lower() for name in scores.table().header[2:-1]]


def test_the_first_demo_shows_the_papers_steps_and_their_own_score(visit, demo, width):
    folder, out = demo("filters")
    page = visit(folder / "report.html", width)
    refined, alone = re.search(r"correlation: (\S+); .*, (\S+)\.", out).groups()
    assert page.locator("#steps strong").all_inner_texts() == [alone, refined]
    assert 0.99 < float(alone) < float(refined)
    drawn = page.locator("#steps img").evaluate_all("all => all.map(i => i.naturalWidth > 600)")
    assert drawn == [True] * 3


def test_the_eeg_demo_shows_its_true_parts(visit, demo, width):
    folder, out = demo("eeg")
    page = visit(folder / "report.html", width)
    assert re.findall(r"\d+%", out)[-2:] == re.findall(r"\d+%", page.inner_text("#demo"))[1::-1]
    assert page.locator("#truth img").evaluate("image => image.naturalWidth") > 600


def test_the_eeg_demos_command_runs_twice_and_renews_its_page(visit, demo):
    report = demo("eeg")[0] / "report.html"
    page, original = visit(report), report.read_bytes()
    page.get_by_role("checkbox", name="muscle").first.uncheck()
    program, *arguments = shlex.split(page.inner_text("#command"))
    assert (program, main(arguments), main(arguments)) == ("bsstoolkit", 0, 0)
    headline = visit(report).inner_text("#verdict h2")
    report.write_bytes(original)  # other tests share it
    assert "mains" in headline
    assert "muscle" not in headline
