"""
Scoring against the truth
=========================

Mix known voices, separate them blind, and score the result.
"""

import bsstoolkit as bss

voices = bss.datasets.voices()
filters = bss.simulate.random_filters(5, taps=(3, 6, 4))
mixture = bss.simulate.mix(voices.data, filters, snr=30)

before = bss.compare(mixture, voices)
after = bss.compare(bss.separate(mixture, voices.rate), voices)
print(f"The best sensors:\n{before}\n\nThe separated sources:\n{after}")
figure = bss.plot.correlations(after)
