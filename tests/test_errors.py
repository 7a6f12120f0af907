import pickle

import pytest

import bsstoolkit as bss


def test_a_warning_and_the_results_record_of_it_carry_a_code(mixtures):
    with pytest.warns(bss.ResultWarning) as caught:
        result = bss.separate(mixtures["instantaneous"], 8000, microphone=0)
    warning, (kept,) = caught[0].message, result.warnings
    assert str(warning) == kept
    for each in (warning, kept):
        assert each.code == pickle.loads(pickle.dumps(each)).code == "option-ignored"
