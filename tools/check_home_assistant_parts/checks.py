"""What is said to the house, and what must come of it. A check's docstring is its heading."""

import asyncio
import time

from homeassistant.components.homeassistant import exposed_entities
from homeassistant.helpers import entity_registry, intent
from homeassistant.util import color

from check_home_assistant_parts.bench import OURS, PATIENCE_SECONDS, THEIRS
from check_home_assistant_parts.devices import Lamp, Stage
from check_home_assistant_parts.house import automation, question_script

RENAME_SECONDS = 1.0
NOT_UNDERSTOOD = "Sorry, I couldn't understand that"
OTHER_TALK = "how far away is the moon"
# For each agent, a word that the other has not had the server learn.
NEW_WORDS = {THEIRS: ("lava", "cellar", "popcorn"), OURS: ("crystal", "balcony", "chocolate")}


async def turns_on(bench, text, *lights, satellite=None):
    """Check that a sentence turns on these lights, and nothing else."""
    await bench.switch_all("off")
    turn = await bench.say(text, satellite)
    on = {id for id, state in bench.switched().items() if state == "on"}
    is_right = on == {f"light.{own}" for own in lights} and turn.error != "not-woken"
    bench.check(text, is_right, turn, f"on: {sorted(on)}")
    return turn


async def bare_names(bench):
    """a name alone, or the end of a sentence, is no command"""
    for text in ("bed light", "the bed light", "off the bed light"):
        await turns_on(bench, text)


async def names(bench):
    """the names that Home Assistant matches"""
    hass, registry = bench.hass, entity_registry.async_get(bench.hass)
    matched = {
        (name.casefold(), state.domain)
        for state in hass.states.async_all()
        if exposed_entities.async_should_expose(hass, "conversation", state.entity_id)
        for entry in [registry.async_get(state.entity_id)]
        for name in intent.async_get_entity_aliases(hass, entry, state=state)
        if name
    }
    fetched = {(own["name"].casefold(), own["domain"]) for own in bench.home_file()["entities"]}
    bench.check(f"all {len(matched)} are fetched", fetched == matched, *sorted(fetched ^ matched))
    await turns_on(bench, "turn on the chandelier", "aliased")
    await turns_on(bench, "turn on the reading light")  # the name that the alias has replaced
    await turns_on(bench, "turn on the attic light")  # which has no aliases
    await turns_on(bench, "turn on the desk lamp", "desk")
    await turns_on(bench, "turn on the garden pond light", "pond")
    await turns_on(bench, "turn on the lantern", "lantern")
    await turns_on(bench, "turn on the porch light", "porch")


async def renaming(bench):
    """a new name and a new entity"""
    registry, (word, place, _) = entity_registry.async_get(bench.hass), NEW_WORDS[bench.agent]
    old, new = bench.hass.states.get("light.renamed").name.lower(), f"{word} lamp"
    await bench.switch_all("off")
    started = time.monotonic()
    registry.async_update_entity("light.renamed", name=new)
    await bench.until(lambda: new in str(bench.home_file()))
    fetched = time.monotonic() - started
    # Only our own agent shows when the server knows the name.
    while (await bench.type(f"turn on the {new}", OURS)).error:
        if time.monotonic() > started + PATIENCE_SECONDS:
            break
        await asyncio.sleep(0.05)
    seconds = time.monotonic() - started
    is_right = seconds <= RENAME_SECONDS and bench.switched()["light.renamed"] == "on"
    times = f"fetched in {fetched:.2f} s, typed and done in {seconds:.2f} s"
    bench.check(f"a new name works within {RENAME_SECONDS:g} s", is_right, times)
    await turns_on(bench, f"turn on the {new}", "renamed")
    await turns_on(bench, f"turn on the {old}")
    await reloaded(bench, bench.house.add("light", Lamp(place, f"{place} light")))
    await turns_on(bench, f"turn on the {place} light", place)


async def reloaded(bench, change):
    """Make a change, and wait until the server has compiled it."""
    before, started = bench.logged("reloaded"), time.monotonic()
    await change
    is_done = await bench.until(lambda: bench.logged("reloaded") > before)
    bench.check("the change is taken up", is_done, f"in {time.monotonic() - started:.1f} s")


async def has_colour(bench, text, name):
    await bench.call("light.turn_on", "light.kitchen_lights", color_name="blue")
    turn = await bench.say(text)
    found = bench.hass.states.get("light.kitchen_lights").attributes["hs_color"]
    bench.check(text, found == color.color_RGB_to_hs(*color.color_name_to_rgb(name)), turn, found)


async def sentences(bench):
    """the whole of Home Assistant's sentences"""
    house, timers = bench.house, bench.house.bedside.timers
    await bench.type("cancel all timers", THEIRS)
    turn = await bench.say(text := "set a timer for three hours and ten minutes")
    bench.check(text, [*timers.values()] == [3 * 3600 + 10 * 60], turn, [*timers.values()])
    for minutes in (20, 30):
        await bench.type(f"set a timer for {minutes} minutes", THEIRS)
    running, turn = len(timers), await bench.say(text := "cancel all timers")
    bench.check(text, running > 1 and not timers, turn, f"{len(timers)} of {running} are left")
    await has_colour(bench, "set kitchen lights to green", "green")

    before, turn = await shopping(bench), await bench.say(text := "add lemons to my shopping list")
    added = (await shopping(bench))[len(before) :]
    bench.check(text, added == ["lemons"], turn, added)
    house.counter.announced.clear()
    turn = await bench.say(text := "broadcast that dinner is ready")
    announced = house.counter.announced
    bench.check(text, [own.lower() for own in announced] == ["dinner is ready"], turn, announced)
    await bench.call(
        "media_player.play_media",
        "media_player.jukebox",
        media_content_id="nothing",
        media_content_type="music",
    )
    turn = await bench.say(text := "play yellow submarine on the jukebox")
    title = bench.hass.states.get("media_player.jukebox").attributes["media_title"]
    bench.check(text, title.lower() == "yellow submarine", turn, title)


async def shopping(bench):
    listed = await bench.hass.services.async_call(
        "todo", "get_items", {"entity_id": "todo.shopping_list"}, True, return_response=True
    )
    return [item["summary"].lower() for item in listed["todo.shopping_list"]["items"]]


async def fires(bench, text, id, **slots):
    turn = await bench.say(text)
    bench.check(text, bench.fired == [{"id": id, "slots": slots}], turn, bench.fired)


async def answers(bench, text, id):
    """Check that an answer to the script's question is taken as the one with this id."""
    satellite, samples = bench.house.bedside, await bench.speech(text)
    satellite.is_asking.clear()
    await bench.call("script.turn_on", "script.tea")
    await bench.until(satellite.is_asking.is_set)
    turn = await bench.play(samples, start_stage=Stage.STT)
    bench.check(f"the answer {text!r}", bench.fired == [{"id": id}], turn, bench.fired)


async def automations(bench):
    """sentence triggers, and answers to questions"""
    house, (*_, word) = bench.house, NEW_WORDS[bench.agent]
    await fires(bench, "it's party time", "party")
    await fires(bench, "make a note about the garden", "note", subject="the garden")
    await answers(bench, "no thank you", "declined")
    fetched = bench.home_file()["answers"]
    bench.check("a blueprint's answer is fetched", "the purple one" in fetched, fetched)
    house.config["automation"].append(automation(word, f"bring me some {word}"))
    await reloaded(bench, house.reload("automation"))
    await fires(bench, f"bring me some {word}", word)
    house.config["script"]["tea"] = question_script(declined="no thank you", other=f"only {word}")
    await reloaded(bench, house.reload("script"))
    await answers(bench, f"only {word}", "other")


async def custom_sentences(bench):
    """a custom colour and skip word, which add to the others"""
    await has_colour(bench, "set kitchen lights to crimson", "crimson")
    await has_colour(bench, "set kitchen lights to yellow", "yellow")
    await turns_on(bench, "turn on the bed light if you don't mind", "bed_light")
    await turns_on(bench, "please turn on the bed light", "bed_light")


async def agent(bench):
    """the satellite's area, and what is said back"""
    counter = bench.house.counter
    await turns_on(bench, "turn on the lights", "bed_light", "night_1")
    await turns_on(bench, "turn on the lights", "kitchen_lights", "night_2", satellite=counter)
    await turns_on(bench, "turn on the night light", "night_1")
    turn = await turns_on(bench, "turn on the night light", "night_2", satellite=counter)
    bench.check("the reply is spoken", turn.reply == "Turned on the light", turn)
    turn = await bench.say(text := "is the bed light on")
    bench.check(text, turn.reply == "No, off", turn)
    turn = await bench.type(text := "purple monkey dishwasher")
    bench.check(f"typed: {text}", turn.reply == NOT_UNDERSTOOD, turn)
    turn = await turns_on(bench, OTHER_TALK)
    bench.check("other talk gives no text", turn.error == "stt-no-text-recognized", turn)


async def fallback(bench):
    """with --fallback, other talk is passed on"""
    await bench.serve("--fallback")
    for name in (THEIRS, OURS):
        await bench.use_agent(name)
        await turns_on(bench, "turn on the bed light", "bed_light")
        turn = await turns_on(bench, OTHER_TALK)
        bench.check(f"{name} gets it, and says sorry", turn.reply.startswith("Sorry"), turn)
    await bench.use_agent(bench.echo_agent)
    turn = await bench.say(OTHER_TALK)
    # How well it is dictated is for the benchmarks to say.
    is_passed_on = turn.reply == turn.heard and OTHER_TALK.split()[-1] in turn.reply.lower()
    bench.check("an agent for any text gets it", is_passed_on, turn)
