"""A phone menu that asks for an account number and a date of birth, by voice or by keys.

    python menu.py ws://127.0.0.1:2700 PROMPT_FOLDER CALLER.ul

`RecordedLine` stands for the telephone. For a real one, write a class with its one method.
"""

import base64
import json
import sys
from pathlib import Path

from websockets.sync.client import connect

FRAME_BYTES, SILENCE = 160, b"\xff"  # 20 ms of mu-law at 8 kHz
TRIES, NO_INPUT_SECONDS, INTER_KEY_SECONDS = 3, 5, 3
DIGITS = "zero one two three four five six seven eight nine".split()  # noqa: SIM905


class WantsAgent(Exception):
    """The caller has asked for a person, or has not been understood."""


class RecordedLine:
    """A caller whose side of the call is a recording."""

    def __init__(self, audio):
        self._frames = (audio[at : at + FRAME_BYTES] for at in range(0, len(audio), FRAME_BYTES))

    def exchange(self, played):
        """Play a frame to the caller, and return the one that came from the caller meanwhile."""
        return next(self._frames, b"").ljust(FRAME_BYTES, SILENCE)


class Menu:
    """One call. `prompts` has the mu-law audio of each prompt and of each digit by name."""

    def __init__(self, server, line, prompts):
        self._server, self._line, self._prompts = server, line, prompts

    def run(self):
        """Return the account number and the date that the caller has confirmed, or None for an agent."""
        try:
            for _ in range(TRIES):
                number, date = self._ask("account")["number"], self._ask("birth")["date"]
                read_back = [DIGITS[int(digit)] for digit in number + date]
                if self._ask("confirm", *read_back)["answer"] == "yes":
                    return number, date
        except WantsAgent:
            pass
        return None

    def _ask(self, question, *before):
        """Return the slots of the answer to a question, which is asked again if there is none."""
        for attempt in range(TRIES):
            names = [*["sorry"] * bool(attempt), *before, question]
            result = self._turn(question, b"".join(self._prompts[name] for name in names))
            print(f"{question}: {result['status']} {result.get('text', '')}".strip())
            if result["status"] == "ok" and result["grammar"].startswith("agent"):
                break
            if result["status"] == "ok":
                return result["slots"]
        raise WantsAgent

    def _turn(self, question, prompt):
        """Play a prompt until the caller speaks or presses a key, and return the result."""
        turn = {
            "active": [question, f"{question}-keys", "agent", "agent-keys"],
            "prompt": base64.b64encode(prompt).decode(),
            "no_input": NO_INPUT_SECONDS,
            "inter_key": INTER_KEY_SECONDS,
        }
        self._send(json.dumps({"turn": turn}))
        while True:
            played, prompt = prompt[:FRAME_BYTES], prompt[FRAME_BYTES:]
            reply = self._send(self._line.exchange(played.ljust(FRAME_BYTES, SILENCE)))
            kinds = {event["kind"] for event in reply.get("events", ())}
            if "text" in reply:
                return reply
            if "no_input" in kinds:
                return {"status": "no_input"}
            if prompt and kinds & {"speech_start", "key"}:  # barge-in
                prompt = b""
                self._server.send('{"stop_prompt": 1}')

    def _send(self, message):
        self._server.send(message)
        reply = json.loads(self._server.recv())
        if "error" in reply and "text" not in reply:
            raise RuntimeError(reply["error"])
        return reply


def call(uri, line, prompt_folder):
    """Take one call, and return what `Menu.run` does."""
    prompts = {file.stem: file.read_bytes() for file in Path(prompt_folder).glob("*.ul")}
    with connect(f"{uri}/?encoding=mulaw") as server:
        return Menu(server, line, prompts).run()


if __name__ == "__main__":
    uri, prompt_folder, caller = sys.argv[1:]
    outcome = call(uri, RecordedLine(Path(caller).read_bytes()), prompt_folder)
    print("account {}, born {}".format(*outcome) if outcome else "to an agent")
