"""The page for EEG, the command that it composes, and a batch's index, in headless Chromium."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import detrend

import bsstoolkit as bss
from bsstoolkit.eeg.evoked import Evoked
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.errors import Doubt
from bsstoolkit.io.export import write_recording
from bsstoolkit.report.command import rerun

# The points of every line that a canvas gets, which shows exactly what the reader sees.
RECORD_LINES = """() => {
    const pen = CanvasRenderingContext2D.prototype, {scale, beginPath, lineTo} = pen;
    pen.scale = function (...a) { this.canvas.lines = []; scale.apply(this, a) };
    pen.beginPath = function () { this.canvas.lines.push([]); beginPath.call(this) };
    pen.lineTo = function (x, y) { this.canvas.lines.at(-1).push(y); lineTo.call(this, x, y) };
}"""


@pytest.fixture(scope="module")
def report(cleaning, tmp_path_factory):
    path = tmp_path_factory.mktemp("eeg") / "report.html"
    bss.write_report(cleaning, path)
    return path


@pytest.fixture
def here(tmp_path, monkeypatch, few_maps):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def brief(eeg):
    return replace(eeg.recording, data=eeg.recording.data[:, :2400], spans=())


def lines(canvas):
    canvas.scroll_into_view_if_needed()
    canvas.evaluate("c => new Promise(done => new IntersectionObserver(done).observe(c))")
    return -np.array(json.loads(canvas.evaluate("c => JSON.stringify(c.lines)")))


def alike(drawn, signal):
    return np.corrcoef(detrend(drawn), detrend(signal))[0, 1] > 0.99


def tick(page, *choices):
    """Tick these and nothing else, and return the command."""
    page.evaluate(
        "document.querySelectorAll('#overview :checked').forEach(b => b.checked && b.click())"
    )
    for choice in choices:
        page.locator(f"#overview [value='{choice}']").check()
    return page.inner_text("#command")


def ticked(page):
    return page.locator("#overview :checked").evaluate_all("all => all.map(box => box.value)")


def run(cli, command):
    status, _, errors = cli(command.removeprefix("bsstoolkit "))
    assert status == 0, errors


def test_all_five_artefacts_are_shown_and_the_traces_scroll(visit, report, cleaning, width):
    page = visit(report, width)
    page.evaluate(RECORD_LINES)
    assert "no sign of harm" in page.inner_text("#verdict")
    assert cleaning.kinds == tuple(KINDS)
    assert ticked(page) == [*KINDS, *map(str, cleaning.removed)]
    assert page.locator("[name=group]").count() == len(cleaning.verdicts)
    assert page.locator("#overview img").count() == page.locator("#groups img").count() == 19
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 200)")
    for verdict in cleaning.channel_verdicts:
        assert verdict.reason in page.inner_text("#channels")
    texts = page.locator(".group").all_inner_texts()
    for verdict, text in zip(cleaning.verdicts, texts, strict=True):
        assert text.startswith(f"Group {verdict.group} {verdict.action}")
        assert verdict.reason in text

    page.get_by_label("Length of all traces").select_option("5 s")
    for key in ("Home", "PageDown", "ArrowRight"):
        page.get_by_role("slider").press(key)
    page.get_by_role("button", name="Later").click()
    assert page.get_by_role("slider").get_attribute("aria-valuetext") == "0:11"
    page.get_by_role("button", name="Smaller").click()
    drawn = lines(page.locator("[data-draw=channels]")).reshape(2, 19, -1)
    assert alike(drawn[0, 9], cleaning.recording.data[9, 2200:3200])
    assert alike(drawn[1, 9], cleaning.cleaned[9, 2200:3200])

    eye = next(verdict.group for verdict in cleaning.verdicts if verdict.kind == "eye")
    page.locator(f"#overview a[href='#group-{eye}']").click()
    card, row = page.locator(":target"), cleaning.separation.groups[eye][0]
    before, _, removed = lines(trace := card.locator("[data-draw=trace]").first)
    source, part = (x[row] for x in cleaning.source_window(2200, 3200))
    assert alike(before, source)
    assert alike(removed, part)
    before, after = lines(card.locator("[data-draw=spectrum]").first)
    assert before[2] > after[2] + 10  # pixels, at 1.5 Hz

    size = trace.bounding_box()["width"]
    ends = [{"x": share * size, "y": 50} for share in (0.7, 0.3)]
    trace.drag_to(trace, source_position=ends[0], target_position=ends[1])
    assert int(page.get_by_role("slider").input_value()) == pytest.approx(2600, abs=10)
    card.locator("[data-draw=strength]").first.click()
    assert int(page.get_by_role("slider").input_value()) == pytest.approx(3500, abs=30)

    kept = next(verdict.group for verdict in cleaning.verdicts if not verdict.taken)
    assert len(lines(page.locator(f"#group-{kept} [data-draw=trace]").first)) == 1

    card.get_by_role("button", name="Keep it").click()
    assert str(eye) not in ticked(page)
    assert page.inner_text("#command").splitlines()[0].endswith(f'"electrode"], keep=[{eye}])')
    assert page.locator("#command").bounding_box()["y"] < 800


def test_the_shares_of_the_variance_are_the_terminals(visit, report, cleaning, width):
    page = visit(report, width)
    tiles = [text.split()[-1] for text in page.locator(".tiles a").all_inner_texts()]
    channels = re.findall(r"([\d.]+%) of the variance", page.inner_text("#channels"))
    for group, _, share, *_ in cleaning.table().rows:
        assert share == tiles[group] if group != "" else not share or share in channels
    assert sum(float(share[:-1]) for share in tiles + channels) == pytest.approx(100, abs=1)


def test_unticking_a_group_keeps_it_and_ticking_it_again_removes_it(visit, here, brief, cli, width):
    write_recording(brief, "rest.fif", force=False)
    run(cli, "clean rest.fif -o out.fif --report")
    page = visit(Path("report.html"), width)
    original, box = ticked(page), page.locator("[data-kind=eye]").first
    box.uncheck()
    wanted, command = ticked(page), page.inner_text("#command")
    assert command.endswith(f" --keep {box.get_attribute('value')}")
    run(cli, command)
    assert ticked(visit(Path("report.html"), width)) == wanted
    assert bss.read("out.fif").data[0].std() > 0.7 * brief.data[0].std()
    box.check()
    assert (ticked(page), "--keep" in page.inner_text("#command")) == (original, False)
    tick(page)
    box.check()  # which ticks its kind, so that it loses only the artefact
    assert ticked(page) == ["eye", box.get_attribute("value")]


def test_doubts_the_check_for_harm_and_evoked_responses_come_first(visit, here, cleaning, width):
    times = np.linspace(-0.2, 0.8, 50)
    before, after = 1e-6 * np.sin([9 * times, 4 * times])
    doubtful = replace(
        cleaning,
        warnings=(Doubt("It follows the tones.", "removed-evoked"),),
        verdicts=(
            replace(cleaning.verdicts[0], kind="eye", confidence=0.3),
            *cleaning.verdicts[1:],
        ),
        evoked=(Evoked("tone", 40, "Fz", times, before, after, 0.3, 2.5e-6, 1.25e-6),),
    )
    bss.write_report(doubtful, "report.html")
    page = visit(Path("report.html"), width)
    page.evaluate(RECORD_LINES)
    assert page.locator("section").evaluate_all("all => all.map(s => s.id)")[:2] == [
        "verdict",
        "evoked",
    ]
    assert "brain activity may have been removed" in page.inner_text("#verdict #harm")
    assert page.locator("#verdict #doubts a").first.get_attribute("href") == "#group-0"
    assert "2.5 before, 1.25\xa0µV after" in page.inner_text("#evoked")
    (canvas := page.locator("#evoked canvas")).scroll_into_view_if_needed()
    page.get_by_role("button", name="Later").click()  # which draws it again
    assert all(map(alike, lines(canvas), (before, after)))


def test_the_controls_are_a_few_keys_away_and_never_move_the_page(visit, report, width):
    page, reached = visit(report, width), []
    for _ in range(3):
        page.keyboard.press("Tab")
        reached.append(page.evaluate("document.activeElement.id"))
    assert reached == ["copy", "command", "scroll"]
    page.locator(".group").nth(5).get_by_role("button").focus()
    top = page.evaluate("scrollY")
    for key in ("Escape", "Tab", "Tab", "ArrowRight", "Tab", "Enter"):
        page.keyboard.press(key)
    assert page.evaluate("document.activeElement.id") == "earlier"
    for control in ("#later", "#scroll", "#copy"):
        page.click(control)
    assert page.evaluate("scrollY") == top > 1000
    page.evaluate("scrollTo(0, 1e6)")
    last, dock = (page.locator(part).bounding_box() for part in ("#settings", ".dock"))
    assert last["y"] + last["height"] < dock["y"]


def test_an_array_gets_a_python_call_that_renews_its_page(visit, here, brief, width):
    bss.write_report(bss.clean(brief), "mine.html")
    page = visit(Path("mine.html"), width)
    whole = int(page.locator("[name=group]:not([data-kind])").first.get_attribute("value"))
    code = tick(page, "mains", whole)
    for _ in range(2):
        exec(code, names := {"bsstoolkit": bss, "recording": brief})
    assert names["cleaning"].choices == ("mains", whole)
    assert visit(Path("mine.html"), width).inner_text("#command") == code


@pytest.mark.parametrize(("origin", "width"), [("look", 1280), ("python", 360)])
def test_a_command_runs_twice_and_renews_its_page(visit, here, brief, cli, origin, width):
    write_recording(brief, "rest.fif", force=False)
    for taken in ("rest_cleaned.fif", "report.html"):
        Path(taken).write_text("mine")
    if origin == "look":
        run(cli, "clean rest.fif --report")
    else:
        bss.write_report(bss.clean("rest.fif"), "rest_report.html")
    command = tick(visit(Path("rest_report.html"), width), "mains")
    for _ in range(2):
        run(cli, command)
    page = visit(Path("rest_report.html"), width)
    assert page.inner_text("#verdict h2").startswith("Removed mains:")
    assert page.inner_text("#command") == command
    assert Path("rest_cleaned.fif").read_text() == Path("report.html").read_text() == "mine"


@pytest.mark.parametrize(
    "words", ["a.fif --page out/b.html", "a.fif --page a.fif", "a b -o c --page d.html"]
)
def test_a_page_is_one_html_file_beside_the_output(here, cli, words):
    status, _, errors = cli(f"clean {words}")
    assert (status, "--page" in errors, list(Path().iterdir())) == (1, True, [])


@pytest.mark.prints_warnings  # a whole group of brain activity may be most of the signal
def test_the_command_removes_exactly_what_was_ticked(visit, here, brief, cli):
    name, output = "Ann's <b>$HOME & co.csv", "out put/clean.npy"
    names = [*brief.channel_names[:12], "VEOG"]
    header = ",".join(brief.channel_names).replace("VEOG", "left eye")
    np.savetxt(name, 1e6 * brief.data.T, "%.3f", ",", header=header, comments="")
    names[-1] = "left eye"
    words = ["--rate", "200", "--channels", *names, "--eog", "left eye", "--seed", "3", "--report"]
    run(cli, shlex.join(["clean", name, *words, "-o", output, "--remove", "eye"]))
    page = visit(Path("out put/report.html"))
    assert tick(page).endswith("--remove none")
    whole = int(page.locator("[name=group]:not([data-kind])").first.get_attribute("value"))
    run(cli, tick(page, "mains", whole))

    recording = bss.read(name, rate=200, channels=names)
    only_mains = bss.clean(recording, remove="mains", eog="left eye", random_state=3)
    model, rows = only_mains.separation.mixing_model, only_mains.separation.rows
    taken = only_mains.cleaned - np.load(output)
    group = model.image(only_mains.cleaned[rows], whole)
    np.testing.assert_allclose(detrend(taken[rows]), detrend(group), atol=1e-4 * group.std())
    assert not taken[-1].any()
    assert visit(Path("out put/report.html")).inner_text("#command").endswith(f" mains {whole}")


def test_python_gets_a_command_only_if_a_file_holds_just_that_recording(here, brief, cli):
    write_recording(brief, "rest.fif", force=False)
    cleaning = bss.clean(bss.read("rest.fif", channels=range(8)), remove="eye", whole=True)
    page = Path("report.html")
    command = rerun(cleaning, None, page)["start"]
    assert (
        "--channels Fp1 Fp2 F7 F3 Fz F4 F8 T7 -o rest_cleaned.fif --report --force --whole"
        in command
    )
    run(cli, f"{command} eye")
    assert "eog=[]" in rerun(bss.clean("rest.fif", eog=[]), None, page)["start"]
    filtered = mne.io.read_raw("rest.fif", preload=True, verbose="error")
    assert not rerun(bss.clean(filtered.filter(1, None, verbose="error")), None, page)["shell"]


def test_a_cleaning_from_another_recording_offers_no_choice(visit, here, cleaning, brief):
    bss.write_report(cleaning.on(brief), "applied.html")
    page = visit(Path("applied.html"))
    assert page.locator("#overview input, #command").count() == 0
    assert "fitted to another recording" in page.inner_text("#overview")


def test_filters_with_no_rate_get_traces_in_place_of_players(visit, here, short):
    bound = replace(short._bound, recording=replace(short._bound.recording, rate=None))
    bss.write_report(replace(short, _fit=replace(short._fit, rate=None), _bound=bound), "bare.html")
    page = visit(Path("bare.html"))
    page.evaluate(RECORD_LINES)
    page.get_by_label("Length of all traces").select_option("500 samples")
    page.get_by_role("slider").fill("20000")
    (drawn,) = lines(page.locator("[data-draw=trace]").first)
    assert alike(drawn, short.sources[0, 20_000:20_500])
    assert page.locator("audio").count() == 0


def test_a_batch_has_an_index_and_one_file_can_be_cleaned_again(visit, here, brief, cli):
    flat = replace(brief, data=brief.data * (np.arange(22) != 5)[:, None])
    write_recording(brief, "a #1.fif", force=False)
    write_recording(flat, "b <i>.fif", force=False)
    Path("c.fif").write_text("damaged")
    status, out, _ = cli("clean 'a #1.fif' 'b <i>.fif' c.fif -o out --report")
    assert (status, out.split()[-1]) == (1, "out/index.html")
    for width in (1280, 360):
        page = visit(Path("out/index.html"), width)
        assert page.locator("tbody th").all_inner_texts() == ["c.fif", "b <i>.fif", "a #1.fif"]
        assert "Bad channels: F4." in page.locator("tbody tr").nth(1).inner_text()
        page.get_by_role("link", name="b <i>.fif").click()
        page.get_by_role("link", name="All files").click()
        page.wait_for_url("**/out/index.html")
    page.get_by_role("link", name="a #1.fif").press("Enter")
    page.wait_for_url("**/report.html")
    run(cli, tick(page, "mains"))
    assert json.loads(Path("out/a #1/run.json").read_text())["kinds"] == ["mains"]
    rows = visit(Path("out/index.html")).locator("tbody tr")
    assert "Removed mains:" in rows.filter(has_text="a #1.fif").inner_text()
    assert rows.filter(has_text="b <i>.fif").count() == 1


def test_a_batch_leaves_somebody_elses_index_alone(here, cli):
    Path("index.html").write_text("mine")
    status, _, errors = cli("clean a.edf b.edf -o . --report")
    assert (status, Path("index.html").read_text()) == (1, "mine")
    assert "index.html already exists" in errors


def test_one_recording_of_a_bids_dataset_is_cleaned_again_in_place(visit, here, brief, cli):
    mne_bids = pytest.importorskip("mne_bids")
    info = mne.create_info(list(brief.channel_names), 200, list(brief.channel_types))
    raw = mne.io.RawArray(brief.data, info, verbose="error")
    raw.info["bads"] = ["O2"]  # which only a sidecar will know
    for number in (1, 2):
        path = mne_bids.BIDSPath("01", task="rest", run=number, datatype="eeg", root="study")
        mne_bids.write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose="error")
    first, second = bss.clean_files("study", "out", report=True)
    run(cli, tick(visit(second.report), "mains"))
    page = visit(second.report)
    assert "Left out of the fit: O2" in page.inner_text("#verdict")
    page.get_by_role("link", name="All files").click()
    page.wait_for_url("**/out/index.html")
    results = page.locator("tbody tr")
    assert results.count() == 2
    assert "Removed mains:" in results.filter(has_text=second.input.name).inner_text()
    assert "Removed eye" in results.filter(has_text=first.input.name).inner_text()
