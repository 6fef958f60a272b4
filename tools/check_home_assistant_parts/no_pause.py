"""Commands that follow the wake word in one breath."""

from check_home_assistant_parts.bench import WAKE_WORD

MIN_RIGHT = 0.95
# Most of them become something else without their first word or syllable.
COMMANDS = {
    "turn off the bed light": ("turn_off", "light.bed_light"),
    "turn on the bed light": ("turn_on", "light.bed_light"),
    "switch off the ceiling lights": ("turn_off", "light.ceiling_lights"),
    "turn the desk lamp off": ("turn_off", "light.desk"),
    "turn on the porch light": ("turn_on", "light.porch"),
    "turn off the chandelier": ("turn_off", "light.aliased"),
    "turn off the lights": ("turn_off", "light.bed_light", "light.night_1"),
    "turn on the lights in the office": ("turn_on", "light.ceiling_lights", "light.lantern"),
    "turn off the ceiling fan": ("turn_off", "fan.ceiling_fan"),
    "switch on the decorative lights": ("turn_on", "switch.decorative_lights"),
    "unlock the front door": ("unlock", "lock.front_door"),
    "lock the front door": ("lock", "lock.front_door"),
}
OPPOSITES = {"turn_on": "turn_off", "turn_off": "turn_on", "lock": "unlock", "unlock": "lock"}
STATES = {"turn_on": "on", "turn_off": "off", "lock": "locked", "unlock": "unlocked"}


async def no_pause(bench):
    """commands with no pause after the wake word"""
    outcomes = [
        await _outcome(bench, voice, text, action, ids)
        for voice in bench.voices
        for text, (action, *ids) in COMMANDS.items()
    ]
    counts = {kind: outcomes.count(kind) for kind in ("right", "nothing", "other", "opposite")}
    is_enough = counts["right"] >= MIN_RIGHT * len(outcomes)
    bench.check(f"at least {MIN_RIGHT:.0%} of {len(outcomes)} are right", is_enough, counts)
    bench.check("none does the opposite", not counts["opposite"])


async def _outcome(bench, voice, text, action, ids):
    """Say a command to entities in the other state. Only the calls would show the opposite."""
    await bench.call(f"{ids[0].partition('.')[0]}.{OPPOSITES[action]}", ids)
    turn = await bench.play(await bench.speech(f"{WAKE_WORD} {text}", voice))
    done = {
        (call["service"], id)
        for call in bench.calls
        for named in [call["service_data"].get("entity_id", [])]
        for id in ([named] if isinstance(named, str) else named)
    }
    if any(service == OPPOSITES[action] for service, _ in done):
        outcome = "opposite"
    elif done == {(action, id) for id in ids} and await bench.until(
        lambda: all(bench.hass.states.is_state(id, STATES[action]) for id in ids), seconds=5
    ):
        return "right"
    else:
        outcome = "other" if done else "nothing"
    print(f"     {outcome}: {text!r} by {voice.rpartition('/')[2]}; {turn}")
    print(f"       after a pause: {await bench.say(text, voice=voice)}", flush=True)
    return outcome
