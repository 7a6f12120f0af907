"""The kinds of artefact in EEG and MEG, one a file."""
