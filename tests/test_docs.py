"""Every sample in the manual runs and prints what is shown, and every link leads somewhere."""

import glob
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.cli import main
from bsstoolkit.io.export import write_recording

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "datasets/README.md", *sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = r"\d+(?:\.\d+)?"
PROGRAMS = ("bsstoolkit", "dask", "export", "pip", "python")
# Two matrices of order 3, in which the last row and column stand apart.
SDPA = "1\n2\n2 1\n1.0\n0 1 1 1 1\n0 1 2 2 -1\n0 2 1 1 2\n1 1 1 2 1\n1 2 1 1 3\n"


def read(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def sample_files(user_folder, mixtures, talkers):
    write_recording(bss.simulate.simulate_eeg().recording, "subject.edf", force=False)
    np.save("matrices.npy", bss.simulate.random_matrices((2, 3), snr=60).matrices)
    Path("problem.dat-s").write_text(SDPA)
    Path("study").mkdir()
    shutil.copy("subject.edf", "study")
    room = mixtures["room"][:, :32_000]
    close = (talkers + 0.2 * np.roll(talkers[::-1], 3, axis=1))[:, :32_000] / 2
    soundfile.write("host.wav", close[0], 8000)
    soundfile.write("guest.wav", close[1, 800:], 8000)
    with av.open("talk.m4a", "w") as file:
        track = file.add_stream("aac", rate=8000, layout="stereo")
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(room, "f4"), "fltp", "stereo")
        frame.sample_rate, frame.pts = 8000, 0
        file.mux([*track.encode(frame), *track.encode()])


def run_line(line):
    if " | " in line:
        if not shutil.which("sox"):
            pytest.skip("needs sox")
        line = line.replace("bsstoolkit ", f"{shlex.quote(sys.executable)} -m bsstoolkit ")
        subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True)
        return
    program, *arguments = shlex.split(line.split("&&")[-1], comments=True)
    if program != ".venv/bin/pytest":  # that, and the installing before `&&`, is for .ci/run
        assert Path(program).name == "bsstoolkit"
        expanded = [each for word in arguments for each in sorted(glob.glob(word)) or [word]]
        assert main(expanded) == 0, line


def matches(shown, printed):
    """Word for word, but "…" stands for anything, and a number's last digit may be off by one.

    That allows for other versions of the libraries. A lone digit is a count, and must be exact.
    """
    shown, printed = " ".join(shown.split()), " ".join(printed.split())
    pattern = ".*".join(
        f"({NUMBER})".join(map(re.escape, re.split(NUMBER, part.strip())))
        for part in shown.split("…")
    )
    found = re.fullmatch(pattern, printed)
    return bool(found) and all(
        abs(Decimal(a) - Decimal(b)) <= (len(a) > 1) * Decimal(10) ** -len(a.partition(".")[2])
        for a, b in zip(re.findall(NUMBER, shown), found.groups(), strict=True)
    )


def test_shown_output_may_differ_only_by_rounding():
    assert matches("2 talkers\n…\ngain 23.4 dB", "2  talkers\nby a model\ngain 23.5 dB")
    for printed in ("3 talkers gain 23.4 dB", "2 talkers gain 23.6 dB", "2 voices gain 23.4 dB"):
        assert not matches("2 talkers … gain 23.4 dB", printed)


@pytest.mark.parametrize("page", [page for page in PAGES if FENCE.search(read(page))], ids=name)
def test_every_sample_runs_and_prints_what_is_shown(page, sample_files, capsys):
    """A `text` block right after a sample is its output. Any other holds commands that need more
    than the tests have, such as a sound card."""
    namespace, text, sample_end = {}, read(page), None
    for block in FENCE.finditer(text):
        language, code = block.groups()
        printed = capsys.readouterr().out
        if language == "python":
            exec(compile(code, name(page), "exec"), namespace)
        elif language == "sh":
            for line in code.splitlines():
                run_line(line)
        elif sample_end and not text[sample_end : block.start()].strip():
            assert matches(code, printed), f"{name(page)} should show:\n{printed}"
        else:
            assert (language, code.split()[0] in PROGRAMS) == ("text", True), code
        sample_end = block.end() if language != "text" else None


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCE.sub("", read(page))):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(file).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_architecture_names_files_and_tests_that_exist():
    rows = re.findall(r"`([\w/]+\.py)(?:::(\w+))?`", read(ROOT / "docs/architecture.md"))
    assert len(rows) > 20
    for path, function in rows:
        outside = path.startswith(("tests/", "benchmarks/"))
        file = ROOT / ("" if outside else "bsstoolkit") / path
        assert not function or f"def {function}(" in read(file)
        assert file.exists()


@pytest.mark.parametrize(
    "module", [bss, bss.convolutive, bss.datasets, bss.jbd, bss.plot, bss.simulate]
)
def test_every_public_name_is_in_the_reference(module):
    reference = read(ROOT / "docs/reference.md")
    for public in module.__all__:
        assert getattr(module, public).__doc__
        assert re.search(rf"[`.]{public}\b", reference), public
