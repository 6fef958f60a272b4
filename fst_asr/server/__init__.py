"""One service, which speaks the protocols of Wyoming, Vosk and OpenAI."""
