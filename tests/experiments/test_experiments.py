import csv
from functools import partial

import numpy as np
import pytest

from bsstoolkit import InputError, block_diagonalize, experiments
from bsstoolkit.cli import main


def default(matrices, partition):
    found = block_diagonalize(matrices, partition=partition)
    return found.diagonalizer, found.partition


def idle(matrices, partition):
    return np.eye(sum(partition)), partition


def test_the_callers_solvers_are_scored_on_the_same_random_sets():
    found = experiments.random_sets(
        {"mine": default, "idle": idle}, 3, snrs=(40, 60), methods=["default"]
    )
    assert found.indices["default"].shape == (2, 2, 3)
    assert np.allclose(found.indices["mine"], found.indices["default"])
    assert (found.indices["default"][:, 1] < found.indices["default"][:, 0] / 5).all()
    assert found.indices["idle"].min() > np.pi / 4
    assert [row[-2] for row in found.table().rows[:3]] == ["0% / 0%", "100% / 100%", "0% / 0%"]
    panel = found.plot().axes[3]
    assert panel.get_title() == "(1, 2, 3, 4), 60 dB"
    assert [label.get_text() for label in panel.get_xticklabels()] == ["mine", "idle", "default"]


def test_a_balanced_comparator_solves_the_set_that_it_was_given():
    found = experiments.random_sets(
        None, 1, partitions=[(1, 2)], snrs=[60], methods="JBD-LM balanced"
    )
    assert found.indices["JBD-LM balanced"].max() < 0.01


def test_the_default_solver_is_not_behind_the_conservative_one_on_noisy_speech():
    found = experiments.speech({"idle": idle}, 3, snrs=[20], methods=["conservative", "default"])
    means = {name: values.mean() for name, values in found.correlations.items()}
    assert means["default"] > max(means["conservative"], 0.97)
    assert means["idle"] < 0.8
    line = found.plot().axes[1].lines[2]
    assert line.get_ydata() == pytest.approx([found.correlations["default"][0, :, 1].mean()])


def test_a_solver_that_breaks_down_fails_that_trial_only():
    scales = iter([1, np.nan, 1])

    def unstable(matrices, partition):
        return default(matrices, partition)[0] * next(scales), partition

    found = experiments.random_sets(
        {"mine": unstable}, 3, partitions=[(2, 2)], snrs=[40], methods=[]
    )
    assert np.isinf(found.indices["mine"]).ravel().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solvers": idle}, "by name"),
        ({"solvers": {"greedy": idle}}, "another name"),
        ({"solvers": {"mine": lambda matrices, partition: matrices[0]}}, "return the pair"),
        ({"methods": ["JADE"]}, "JBD-NCG"),
        ({"trials": 0}, "trials"),
        ({"snrs": [np.nan]}, "finite numbers"),
    ],
)
@pytest.mark.parametrize("experiment", [experiments.random_sets, experiments.speech])
def test_bad_options_are_refused(experiment, options, message):
    with pytest.raises(InputError, match=message):
        experiment(**{"trials": 1} | options)


def test_the_demo_writes_three_figures_with_their_tables(tmp_path, monkeypatch, capsys):
    for name in "random_sets", "speech":
        quick = partial(getattr(experiments, name), snrs=[40], methods=["default"])
        monkeypatch.setattr(experiments, name, quick)
    command = ["demo", "paper", "-o", str(tmp_path), "--trials", "1"]
    assert main(command) == 0
    assert sorted(file.stem for file in tmp_path.glob("*.png")) == ["case1", "case2", "speech"]
    (row,) = csv.DictReader((tmp_path / "speech.csv").read_text().splitlines())
    assert float(row["40 dB"]) > 0.99
    assert row["40 dB"] in capsys.readouterr().out
    assert main(command) != 0
    assert "--force" in capsys.readouterr().err
