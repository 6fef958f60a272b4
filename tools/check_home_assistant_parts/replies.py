"""Each of the English reply templates, as our agent has Home Assistant render it."""

import home_assistant_intents
from homeassistant import core
from homeassistant.components import conversation
from homeassistant.helpers import template

from check_home_assistant_parts.bench import OURS, THEIRS

# They are typed in this order, to each agent, and leave the house as they found it.
SENTENCES = (
    *("turn on the bed light", "turn off the bed light", "is the bed light on"),
    *("what is the state of the bed light", "are any lights on", "are all the lights on"),
    *("which lights are on", "how many lights are on", "where is anna"),
    *("what is the time", "what is today's date", "what is the weather"),
    *("set the temperature to 21 degrees", "what is the temperature"),
    "set the fan mode to off",
    *("open the windows in the office", "close the windows in the office"),
    "set the window to 50 percent in the office",
    *("set a timer for 1 hour and 10 minutes", "add 1 minute to the timer"),
    *("remove 5 minutes from the timer", "pause the timer", "how much time is left on the timer"),
    *("cancel all bedroom timers", "cancel all timers", "turn on the lantern in 9 hours"),
    *("add pears to my list", "check off pears from my list"),
    *("add figs to the shopping list list", "check off figs from the shopping list list"),
    *("remove figs from the shopping list list", "play yesterday on the jukebox"),
    "vacuum the kitchen",
)


async def replies(bench):
    """our agent's replies, beside those of Home Assistant's"""
    await bench.switch_all("off")
    theirs = [await bench.type(text, THEIRS) for text in SENTENCES]
    for text, expected in zip(SENTENCES, theirs, strict=True):
        try:
            turn = await bench.type(text, OURS)
        except Exception as error:
            bench.check(text, False, repr(error))
            continue
        is_rendered = turn.reply and not turn.error and not template.is_template_string(turn.reply)
        other = [f"its own agent: {expected.reply!r}"] * (turn.reply != expected.reply)
        bench.check(text, is_rendered, repr(turn.reply), *other)
    missing = _templates() - {await _template_of(bench, text) for text in SENTENCES}
    bench.check("those were all the templates", not missing, *sorted(missing))


def _templates():
    """Return the intent and the key of each reply that a sentence uses, and that is no plain text."""
    content = home_assistant_intents.get_intents("en")
    return {
        (name, key)
        for name, intent in content["intents"].items()
        for key in (block.get("response", "default") for block in intent["data"])
        if "{" in content["responses"]["intents"].get(name, {}).get(key, "")
    }


async def _template_of(bench, text):
    satellite = bench.house.bedside
    said = conversation.ConversationInput(
        text=text,
        context=core.Context(),
        conversation_id=None,
        device_id=satellite.device_entry.id,
        satellite_id=satellite.entity_id,
        language="en",
        agent_id=THEIRS,
    )
    results = await conversation.async_get_agent(bench.hass).async_recognize_intents(said)
    return (results[0].intent.name, results[0].response) if results else None
