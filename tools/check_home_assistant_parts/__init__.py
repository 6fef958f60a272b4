"""The parts of check_home_assistant.py."""
