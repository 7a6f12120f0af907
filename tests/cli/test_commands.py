import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.batch import separation

pytestmark = pytest.mark.usefixtures("user_folder")


def sources_in(folder):
    return sorted(Path(folder).glob("source_*.wav"))


def test_demo(cli):
    Path("out").mkdir()
    for name in ("mixture.wav", "source_4.wav"):  # of an earlier demo
        Path("out", name).touch()
    status, out, err = cli("demo -o out --force")
    assert len(sources_in("out")) == 3
    assert (status, err) == (0, "")
    assert "correlation" in out
    assert bss.compare(sources_in("out"), bss.datasets.voices()).correlation.min() > 0.995
    assert soundfile.info("out/mixture.wav").channels == 6
    assert max(np.abs(soundfile.read(f)[0]).max() for f in Path("out").glob("*.wav")) <= 1


def test_separate_then_compare(cli):
    status, out, _ = cli("separate panned.wav -o out --reference alice.wav bob.wav")
    assert status == 0
    assert "instantaneous" in out
    assert "SI-SDR" in out
    _, out, _ = cli("compare out/source_1.wav out/source_2.wav --reference bob.wav --json")
    scores = json.loads(out)
    assert scores["correlation"][0] > 0.999
    assert scores["sir"] == [None]


def test_a_saved_separation_applies_to_one_file_a_microphone(cli):
    for name, channel in zip(("left", "right"), bss.read("panned.wav").data, strict=True):
        soundfile.write(f"{name}.wav", channel, 8000, "FLOAT")
    cli("separate panned.wav -o first")
    assert cli("separate left.wav right.wav --join --apply first/separation.npz -o next")[0] == 0
    first, second = (bss.read(sources_in(folder)).data for folder in ("first", "next"))
    np.testing.assert_allclose(second, first, atol=1e-6)


@pytest.mark.parametrize(("name", "output"), [("x.npy", "sources.npy"), ("x.csv", "sources.csv")])
def test_arrays_and_tables_come_back_in_kind(name, output, cli, mixtures, talkers):
    np.save("x.npy", mixtures["instantaneous"])
    np.savetxt("x.csv", mixtures["instantaneous"].T, delimiter=",")
    assert cli(f"separate {name} --rate 8000 -o out")[0] == 0
    assert bss.compare(f"out/{output}", talkers).correlation.min() > 0.999


@pytest.mark.prints_warnings
def test_overwriting_takes_force_and_removes_only_our_stale_sources(cli):
    assert cli("separate talk.wav -o out --sources 3")[0] == 0
    Path("out/report.html").write_text("mine")
    status, _, err = cli("separate panned.wav -o out")
    assert (status, "--force" in err) == (1, True)
    status, _, err = cli("separate panned.wav -o out --force")
    assert (status, "report.html is not from this run" in err) == (0, True)
    assert [file.name for file in sources_in("out")] == ["source_1.wav", "source_2.wav"]
    assert Path("out/report.html").read_text() == "mine"


def test_writing_from_python_names_a_track_that_is_left_over(separations):
    Path("source_3.wav").touch()
    with pytest.warns(bss.ResultWarning, match="source_3.wav is not from this run"):
        separations["instantaneous"].write(".", force=True)


def test_an_input_is_never_overwritten(cli):
    before = Path("panned.wav").rename("source_1.wav").read_bytes()
    status, _, err = cli("separate source_1.wav -o . --force")
    assert (status, "is an input" in err) == (1, True)
    assert Path("source_1.wav").read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x[:1], "one channel"),
        (lambda x: x[[0, 0]], "one channel of information"),
        (lambda x: 0 * x, "silent"),
        (lambda x: np.where(np.arange(x.shape[1]) == 9, np.nan, x), "NaN"),
        (lambda x: x[:, :8], "too short"),
    ],
)
def test_bad_files_get_words_and_no_output(spoil, cause, cli, mixtures):
    soundfile.write("bad.wav", spoil(mixtures["room"]).T, 8000, "FLOAT")
    before = set(Path().iterdir())
    status, out, err = cli("separate bad.wav -o out")
    assert (status, out) == (1, "")
    assert err.startswith("error: ")
    assert cause in err
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("fault", "expected"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failure_partway_keeps_earlier_results(fault, expected, cli, monkeypatch):
    def write_half(result, scores, folder, **_):
        (folder / "source_1.wav").write_text("half")
        raise fault

    cli("separate panned.wav -o out")
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    monkeypatch.setattr(separation, "write_results", write_half)
    assert cli("separate panned.wav -o out --force")[0] == expected
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


@pytest.mark.parametrize("command", ["demo", "separate", "enhance", "compare", "clean", "jbd"])
def test_help_gives_an_example(command, cli, capsys):
    with pytest.raises(SystemExit):
        cli(f"{command} --help")
    assert f"\n  bsstoolkit {command} " in capsys.readouterr().out


def test_a_table_needs_no_rate_to_be_scored_or_demixed(cli, mixtures, talkers):
    np.savetxt("mixture.csv", mixtures["instantaneous"][:, :4000].T)
    np.savetxt("truth.csv", talkers[:, :4000].T)
    cli("separate panned.wav -o fit")
    assert "--rate" in cli("separate mixture.csv -o out")[2]
    assert (
        cli("separate mixture.csv --apply fit/separation.npz -o out --reference truth.csv")[0] == 0
    )
    sources = bss.load("fit/separation.npz").apply("mixture.csv")
    assert bss.compare(sources, "truth.csv").correlation.min() > 0.999


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("separate panned.wav -o bob.wav/out", "bob.wav is a file"),
        ("separate panned.wav talk.wav -o bob.wav", "bob.wav is a file"),
        ("separate panned.wav talk.wav -o out --rate 0", "The rate is 0"),
        ("separate panned.wav -o out --reference gone.wav", "does not exist"),
    ],
)
def test_a_mistake_is_refused_before_the_fit(cli, monkeypatch, line, message):
    def separate(*_, **__):
        pytest.fail("it was fitted")

    monkeypatch.setattr(separation, "SEPARATE", replace(separation.SEPARATE, fit=separate))
    status, out, err = cli(line)
    assert (status, out) == (1, "")
    assert message in err


@pytest.mark.parametrize("verb", ["separate --model room", "enhance"])
def test_hundreds_of_microphones_are_refused_at_once(cli, rng, verb):
    soundfile.write(
        "many.wav",
        rng.uniform(-0.5, 0.5, (4000, 1)) * rng.random(256) / 2
        + rng.uniform(-0.1, 0.1, (4000, 256)),
        8000,
    )
    assert "up to 128 channels" in cli(f"{verb} many.wav -o out")[2]


def test_mono_files_in_a_batch_are_told_of_join(cli):
    assert "--join" in cli("separate alice.wav bob.wav -o out")[2]
