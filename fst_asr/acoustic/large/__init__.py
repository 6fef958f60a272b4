"""The large English model: a head of our own on the encoder of a pretrained Whisper."""
