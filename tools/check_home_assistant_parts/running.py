"""The flags, and the order of the checks."""

import argparse
import asyncio
import logging
import shlex
import sys
import tempfile

from check_home_assistant_parts import checks
from check_home_assistant_parts.bench import OURS, THEIRS, Bench
from check_home_assistant_parts.house import House
from check_home_assistant_parts.no_pause import no_pause
from check_home_assistant_parts.replies import replies

# Faults are looked for with the voices of `dev`, so that those of `test` give an honest figure.
VOICES = {
    "test": (
        *("rms", "slt"),
        *("en/en_US/john/medium/en_US-john-medium", "en/en_GB/cori/high/en_GB-cori-high"),
    ),
    "dev": ("awb", "kal16"),
}
AGENTS = {"theirs": THEIRS, "ours": OURS}
WITH_EACH_AGENT = (
    *(no_pause, checks.bare_names, checks.names, checks.renaming, checks.sentences),
    *(checks.automations, checks.custom_sentences, checks.agent),
)
ONCE = replies, checks.fallback


async def run(given, folder):
    """Run the chosen checks, and return the number that failed."""
    house = House(folder)
    await house.start()
    bench = Bench(house, given.command, shlex.split(given.flags), VOICES[given.voices])
    planned = [(check, agent) for agent in given.agents for check in WITH_EACH_AGENT]
    try:
        await bench.start()
        for check, agent in (*planned, *((check, None) for check in ONCE)):
            if check.__name__ in given.only:
                print(f"\n{check.__doc__}{f' (agent: {agent})' if agent else ''}", flush=True)
                await bench.use_agent(AGENTS.get(agent, OURS))
                await check(bench)
    finally:
        await bench.stop()
        await house.hass.async_stop()
    print(f"\n{bench.passed} passed, {bench.failed} failed")
    return bench.failed


def main(description):
    names = [check.__name__ for check in (*WITH_EACH_AGENT, *ONCE)]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("command", help="the path of fst-asr")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--agents", nargs="+", choices=AGENTS, default=list(AGENTS))
    parser.add_argument("--voices", choices=VOICES, default="test")
    parser.add_argument("--flags", default="", help="more for serve, as in --flags='--model NAME'")
    given = parser.parse_args()
    logging.basicConfig(level=logging.ERROR, format="     Home Assistant: %(message)s")
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(bool(asyncio.run(run(given, folder))))
