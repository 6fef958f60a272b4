"""A made-up home of any size, and commands for it with what they mean."""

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


def home_file(content):
    return corpora.scratch_file("home.json", json.dumps(content))


def commands(content, count, seed):
    """(text, intent, slots)."""
    chooser, found = random.Random(seed), []
    for entity in chooser.sample(
        [e for e in content["entities"] if e["domain"] in COMMANDS], count
    ):
        text, intent, slots = chooser.choice(COMMANDS[entity["domain"]])
        area, minutes = entity["area"], chooser.randint(2, 59)
        found += chooser.choices(
            [
                (text.format(entity["name"]), intent, {"name": entity["name"]} | slots),
                (
                    f"turn off the lights in the {area}",
                    "HassTurnOff",
                    {"area": area, "domain": "light"},
                ),
                (f"set a timer for {minutes} minutes", "HassStartTimer", {"minutes": minutes}),
            ],
            (8, 1, 1),
        )
    return found
