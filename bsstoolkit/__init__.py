"""Blind source separation of voices, EEG and convolutive mixtures; joint block diagonalization.

Signals are `(channels, samples)`, and matrix sets `(m, n, n)`. `__init__.pyi` lists the public
names. Each is imported when it is first used, so MNE and matplotlib load only if they are needed.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
