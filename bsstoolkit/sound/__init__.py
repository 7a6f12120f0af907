"""Sound in rooms: align, dereverberate, diarize, separate and judge; and live streams."""
