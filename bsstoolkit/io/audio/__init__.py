"""Audio files: read by libsndfile or FFmpeg, and written as WAV or in the input's format."""

from bsstoolkit.io.audio.writing import write_audio, write_like

__all__ = ["write_audio", "write_like"]
