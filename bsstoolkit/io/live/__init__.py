"""The inputs and outputs of a live stream: pipes, sound cards and Lab Streaming Layer."""

BLOCK_SECONDS = 0.02  # of samples that are fetched or written at a time
