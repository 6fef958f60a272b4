"""A made-up home of any size, and commands for it with what they mean."""

import collections
import itertools
import json
import random

import corpora

AREAS = "kitchen, hall, bedroom, living room, bathroom, office, garage, garden, basement, attic, porch, nursery, dining room, laundry, guest room, pantry, studio, library, patio, workshop"
PLACES = "north, south, corner, window, ceiling, main, small, left, right"
DEVICES = {
    "light": "lamp, light, spotlight",
    "switch": "heater, plug",
    "sensor": "humidity, power",
    "fan": "fan",
    "cover": "blinds",
    "lock": "door",
    "media_player": "speaker",
}
RARE_DEVICES = {
    "climate": "thermostat",
    "vacuum": "rover",
    "scene": "movie night",
    "script": "bedtime",
    "todo": "chores",
    "person": "alex",
    "weather": "forecast",
    "valve": "sprinkler",
    "binary_sensor": "letterbox",
    "button": "doorbell",
    "lawn_mower": "clipper",
    "input_boolean": "guest mode",
}
ITEMS = "lemons", "milk", "olive oil", "coffee", "paper towels", "bananas", "orange juice", "rice"
MESSAGES = "dinner is ready", "it is time to go", "the movie is starting", "someone is at the door"
LETTERS = {"zh": "梅兰竹菊松柏桃李杏梨", "ja": "ガギグゲゴザジズゼゾ", "th": "ฆฌฎฏฐฑฒฬฮฃ"}
COMMANDS = {
    "light": [
        ("turn on the {}", "HassTurnOn", {}),
        ("turn the {} off", "HassTurnOff", {}),
        ("set the {} brightness to forty percent", "HassLightSet", {"brightness": 40}),
        ("set the {} to red", "HassLightSet", {"color": "red"}),
    ],
    "switch": [("switch on the {}", "HassTurnOn", {}), ("turn off the {}", "HassTurnOff", {})],
    "fan": [("turn off the {}", "HassTurnOff", {})],
    "cover": [("open the {}", "HassTurnOn", {}), ("close the {}", "HassTurnOff", {})],
    "lock": [("lock the {}", "HassTurnOn", {}), ("unlock the {}", "HassTurnOff", {})],
    "media_player": [("pause the {}", "HassMediaPause", {})],
}


def home(count):
    kinds = [(domain, device) for domain, own in DEVICES.items() for device in own.split(", ")]
    every = list(itertools.product(AREAS.split(", "), PLACES.split(", "), kinds))
    entities = [
        {"name": f"{area} {place} {device}", "domain": domain, "area": area}
        for area, place, (domain, device) in random.Random(0).sample(every, count)
    ]
    return {"language": "en", "floors": ["upstairs", "downstairs"], "entities": entities}


def home_in(language, count):
    """A home with entities of every domain, named in the script of a language that has no spaces."""
    content = home(count - len(RARE_DEVICES)) | {"language": language}
    content["entities"] += ({"name": n, "domain": d} for d, n in RARE_DEVICES.items())
    if letters := LETTERS.get(language.partition("-")[0]):
        chooser = random.Random(0)
        words = collections.defaultdict(lambda: "".join(chooser.sample(letters, 2)))
        content["floors"] = [words[name] for name in content["floors"]]
        for entity, key in itertools.product(content["entities"], ("name", "area")):
            entity[key] = "".join(words[word] for word in entity.get(key, "").split())
    return content


def home_file(content):
    return corpora.scratch_file("home.json", json.dumps(content))


def commands(content, count, seed):
    """Return (text, intent, slots) of commands: half with an entity's name, and half of other kinds."""
    chooser, found = random.Random(seed), []
    for entity in chooser.choices(
        [e for e in content["entities"] if e["domain"] in COMMANDS], k=count
    ):
        text, intent, slots = chooser.choice(COMMANDS[entity["domain"]])
        named = text.format(entity["name"]), intent, {"name": entity["name"]} | slots
        found.append(chooser.choice([named, _other_command(entity["area"], chooser)]))
    return found


def _other_command(area, chooser):
    hours, minutes, level = (
        chooser.randint(2, 9),
        chooser.randint(2, 59),
        10 * chooser.randint(1, 9),
    )
    color, lights = chooser.choice(["red", "green", "blue"]), {"area": area, "domain": "light"}
    item, message = chooser.choice(ITEMS), chooser.choice(MESSAGES)
    return chooser.choice(
        [
            (f"turn off the lights in the {area}", "HassTurnOff", lights),
            (f"turn on the {area} lights", "HassTurnOn", lights),
            ("turn on the lights", "HassTurnOn", {"domain": "light"}),
            (f"set {area} lights to {color}", "HassLightSet", lights | {"color": color}),
            (f"set the volume to {level} percent", "HassSetVolume", {"volume_level": level}),
            (f"are any lights on in the {area}", "HassGetState", lights | {"state": "on"}),
            (f"what's the temperature in the {area}", "HassClimateGetTemperature", {"area": area}),
            ("what time is it", "HassGetCurrentTime", {}),
            (f"set a timer for {minutes} minutes", "HassStartTimer", {"minutes": minutes}),
            (
                f"set a timer for {hours} hours and {minutes} minutes",
                "HassStartTimer",
                {"hours": hours, "minutes": minutes},
            ),
            ("cancel all timers", "HassCancelAllTimers", {}),
            (f"add {item} to my shopping list", "HassShoppingListAddItem", {"item": item}),
            (f"announce that {message}", "HassBroadcast", {"message": message}),
        ]
    )
