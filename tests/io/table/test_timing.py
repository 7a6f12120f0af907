from datetime import datetime, timedelta

import numpy as np
import pytest

from bsstoolkit.errors import InputError


def table(name, cells):
    return f"{name},a,b\n" + "".join(f"{cell},{k % 7}.5,{k % 3}\n" for k, cell in enumerate(cells))


def moment(seconds):
    return datetime(2024, 1, 31, 23, 59, 59) + timedelta(seconds=seconds)


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("%Sample Rate = 250.0 Hz", 250),
        ("# fs=1e3", 1000),
        ("Sampling frequency (kHz),44.1", 44100),
        ("Sampled at 44,100 Hz", 44100),
        ("Abtastrate: 62,5 Hz", 62.5),
        ("Heart rate: 70\nRate: 128", 128),
        ("sample_rate,500,,", 500),
    ],
)
def test_the_rate_is_taken_from_above_the_table(read_text, line, rate):
    for header in ("a,b\n", ""):
        recording, _ = read_text(f"{line}\n{header}1.5,2\n3,4\n")
        assert (recording.rate, recording.data.tolist()) == (rate, [[1.5, 3], [2, 4]])


@pytest.mark.parametrize("rate", [62.5, 128, 250, 512, 700])
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("t", lambda t: f"{t:.3f}"),
        ("Time [ms]", lambda t: f"{1000 * t:.0f}"),
        ("timestamp", lambda t: f"{1.7e15 + 1e6 * t:.0f}"),
        ("when", lambda t: moment(t).isoformat(timespec="milliseconds") + "Z"),
        ("Time", lambda t: moment(t).strftime("%d/%m/%Y %I:%M:%S.%f %p")),
        ("Time", lambda t: moment(t).strftime("%M:%S.%f")),
    ],
)
def test_the_rate_is_taken_from_rounded_times_past_midnight(read_text, name, cell, rate):
    recording, warnings = read_text(table(name, [cell(k / rate) for k in range(800)]))
    assert (recording.rate, recording.channel_names, warnings) == (rate, ("a", "b"), [])


def arrivals(rng, kind, samples):
    """When a computer receives these samples of 256 Hz: with jitter, or in packets."""
    if kind == "jitter":
        return samples / 256 + rng.uniform(0, 0.008, len(samples))
    packets = samples // 12
    return (packets + 1) * 12 / 256 + rng.uniform(0, 0.02, packets.max() + 1)[packets]


@pytest.mark.parametrize("kind", ["jitter", "packets"])
def test_jitter_is_no_gap_but_a_pause_is(read_text, rng, kind):
    samples = np.arange(5, 3000)
    recording, warnings = read_text(table("time", arrivals(rng, kind, samples)))
    assert (recording.rate, warnings) == (256, [])
    samples = np.r_[0:1200, 1440:3000]
    recording, (warning,) = read_text(table("time", arrivals(rng, kind, samples)))
    assert (recording.rate, recording.spans) == (256, ((0, 1200), (1200, 2760)))
    assert int(warning.split()[1]) == pytest.approx(240, abs=20)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("time", lambda k: k / 250),
        ("counter", lambda k: k % 256),
        ("Packet", lambda k: 2 * k % 256),
    ],
)
def test_dropped_samples_are_counted(read_text, name, cell):
    samples = np.delete(np.arange(1000), [3, 511, 512, 513, 998])
    recording, (warning,) = read_text(table(name, map(cell, samples)), rate=250)
    assert "5 dropped samples in 3 gaps, the first after sample 3" in warning
    assert recording.spans == ((0, 995),)


def test_a_counter_of_packets_drops_nothing(read_text):
    cycle = [0, *np.repeat(range(101, 201), 2)]  # as OpenBCI's Ganglion counts
    assert not read_text(table("Sample Index", cycle * 3), rate=200)[1]


def test_times_that_restart_part_the_spans(read_text):
    recording, (warning,) = read_text(table("time", [k % 50 / 100 for k in range(150)]))
    assert (recording.rate, recording.spans) == (100, ((0, 50), (50, 100), (100, 150)))
    assert "jumps back 2 times" in warning


def test_a_missing_doubtful_or_contradicted_rate_is_refused(read_text):
    for text, rate, message in [
        ("a,b\n1.5,2\n", None, "no time column. Give the sampling rate in Hz with --rate"),
        (table("time", range(0, 80, 4)), None, "could be 0.25 or 250 Hz"),
        (table("time", -np.arange(20) / 250), None, "run backward"),
        ("# fs = 250\na,b\n1.5,2\n", 256, "sampled at 250 Hz, but rate=256"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(text, rate=rate)
    assert read_text(table("time", range(0, 80, 4)), rate=250)[0].rate == 250


@pytest.mark.parametrize("times", [np.arange(600) / 300, 1e9 + np.arange(600) / 200])
def test_a_given_rate_wins_over_the_timestamps(read_text, times):
    recording, (warning,) = read_text(table("time", times), rate=256)
    assert recording.rate == 256
    assert "00 Hz. The rate that was given, 256 Hz, is used" in warning


def test_a_header_that_disagrees_with_the_times_is_warned_of(read_text):
    _, (warning,) = read_text("# fs = 250\n" + table("time", np.arange(99) / 500))
    assert "500 Hz, not 250 Hz" in warning


@pytest.mark.parametrize("header", ["", "saw,sine\n"])
def test_a_slow_sawtooth_is_a_signal_and_no_time(read_text, header):
    k = np.arange(3000)
    signals = np.array([k % 1500 / 750 - 1, np.sin(k / 20)])
    text = header + "".join(f"{saw},{sine}\n" for saw, sine in signals.T)
    recording, warnings = read_text(text, rate=8000)
    np.testing.assert_array_equal(recording.data, signals)
    assert not warnings
    assert read_text(text, rate=750)[0].spans == ((0, 1500), (1500, 3000))  # the times of epochs


def test_the_index_of_filtered_rows_is_a_counter(read_text, rng):
    index = np.sort(rng.choice(200, 100, replace=False))
    recording, warnings = read_text(table("", index), rate=100)
    assert recording.notes == ("Not signals: column 1 (counter).",)
    assert all("dropped" in text for text in warnings)


def test_a_few_rows_a_day_give_their_rate(read_text):
    recording, warnings = read_text(table("date", [moment(k * 21_600) for k in range(40)]))
    assert (recording.rate, warnings) == (pytest.approx(1 / 21_600), [])
