"""Artefact removal for EEG and MEG. Start at `pipeline.py`; `kinds.py` lists the artefacts."""
