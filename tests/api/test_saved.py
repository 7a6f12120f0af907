import json
from pathlib import Path

import numpy as np
import pytest

import bsstoolkit as bss

KEPT = Path(__file__).parent / "version_1"  # never regenerate these: they stand for users' files


@pytest.fixture
def saved(separations, tmp_path):
    separations["instantaneous"].save(tmp_path / "fit")
    return tmp_path / "fit"


def rewrite(path, header=(), **arrays):
    with np.load(path) as archive:
        contents = dict(archive) | arrays
    contents["header"] = json.dumps(json.loads(contents["header"].item()) | dict(header))
    with path.open("wb") as file:
        np.savez(file, **contents)


def test_a_loaded_separation_gives_the_same_sources(model, separations, mixtures, tmp_path):
    result = separations[model]
    result.save(tmp_path / "fit")
    loaded = bss.load(tmp_path / "fit")
    assert (repr(loaded), loaded.groups) == (repr(result), result.groups)
    np.testing.assert_array_equal(loaded.demixing, result.demixing)
    np.testing.assert_array_equal(loaded.apply(mixtures[model]), result.sources)


def test_version_1_files_still_give_their_sources(model):
    with np.load(KEPT / "signals.npz") as signals:
        mixture, expected = signals[f"{model}_mixture"], signals[f"{model}_sources"]
    loaded = bss.load(KEPT / f"{model}.npz")
    assert (loaded.model, loaded.rate, loaded.groups) == (model, 8000, ((0,), (1,)))
    np.testing.assert_allclose(loaded.apply(mixture), expected, atol=1e-3 * np.abs(expected).max())


def test_a_loaded_separation_asks_for_a_recording(saved):
    with pytest.raises(bss.InputError, match="apply"):
        _ = bss.load(saved).sources


def test_saving_overwrites_only_by_force(saved, separations):
    with pytest.raises(bss.InputError, match="already exists"):
        separations["room"].save(saved)
    separations["room"].save(saved, force=True)
    assert bss.load(saved).model == "room"


def test_a_newer_version_is_refused(saved):
    rewrite(saved, {"version": 4})
    with pytest.raises(bss.InputError, match=r"version 4.*Upgrade"):
        bss.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        {"header": {"model": "other"}},
        {"header": {"rows": [0, 9]}},
        {"header": {"format": "other"}},
        {"demixing": np.ones((5, 2))},
        {"demixing": np.full((2, 2), np.nan)},
        {"demixing": np.array([print], dtype=object)},
    ],
)
def test_an_inconsistent_file_is_refused(change, saved):
    rewrite(saved, **change)
    with pytest.raises(bss.InputError, match="damaged"):
        bss.load(saved)


def test_damage_is_refused_or_harmless(saved, separations, rng):
    whole, refused = saved.read_bytes(), 0
    for position in rng.integers(1, len(whole), 60):
        flipped = whole[:position] + bytes([whole[position] ^ 16]) + whole[position + 1 :]
        for damaged in (whole[:position], flipped):
            saved.write_bytes(damaged)
            try:
                demixing = bss.load(saved).demixing
            except bss.InputError:
                refused += 1
            else:
                np.testing.assert_array_equal(demixing, separations["instantaneous"].demixing)
    assert refused > 90


@pytest.mark.parametrize("name", ["enhanced", "moving"])
def test_version_2_files_still_give_their_sources(name):
    with np.load(KEPT.with_name("version_2") / "signals.npz") as signals:
        mixture, expected = signals[f"{name}_mixture"], signals[f"{name}_sources"]
    result = bss.load(KEPT.with_name("version_2") / f"{name}.npz").on(mixture)
    assert (len(result.clocks), len(result.movements)) == (name == "enhanced", name == "moving")
    np.testing.assert_allclose(result.sources[:, ::8], expected, atol=3e-3 * np.abs(expected).max())


def test_a_clock_with_a_jump_is_kept():
    (clock,) = bss.load(KEPT.with_name("version_3") / "paused.npz").clocks
    np.testing.assert_allclose(clock.jumps, [(20, 2)], atol=0.3)
