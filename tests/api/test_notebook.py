import io
import re
from base64 import b64decode

import numpy as np
import soundfile

import bsstoolkit as bss


def test_a_notebook_plays_each_source(separations, model):
    result = separations[model]
    clips = re.findall(r'<td>(\w+)</td><td><audio[^,]*,([^"]*)', result._repr_html_())
    for (name, clip), own, source in zip(clips, result.names, result.sources, strict=True):
        assert name == own
        assert np.corrcoef(soundfile.read(io.BytesIO(b64decode(clip)))[0], source)[0, 1] > 0.99


def test_a_loaded_separation_shows_only_its_words(separations, tmp_path):
    separations["room"].save(tmp_path / "fit.npz")
    shown = bss.load(tmp_path / "fit.npz")._repr_html_()
    assert "2 sources" in shown
    assert "<audio" not in shown
