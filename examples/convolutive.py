"""
The paper's filters in noise
============================

Three voices reach six sensors through the paper's H[z], at three levels of noise.
"""

import bsstoolkit as bss

voices = bss.datasets.voices()
correlations = {}
for snr in (10, 20, 40):
    mixture = bss.simulate.mix(voices.data, bss.simulate.PAPER_FILTERS, snr=snr)
    result = bss.separate(mixture, voices.rate, model="convolutive")
    correlations[snr] = bss.compare(result, voices).correlation.mean()
    print(f"{snr} dB: {len(result.groups)} sources, mean correlation {correlations[snr]:.4f}")
figure = bss.plot.filters(result)
