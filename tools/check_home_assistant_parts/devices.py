"""Devices that Home Assistant's demo lacks."""

import asyncio
import itertools
import time

import numpy as np
from homeassistant.components import (
    assist_pipeline,
    assist_satellite,
    conversation,
    light,
    media_player,
)
from homeassistant.components.intent import TimerEventType
from homeassistant.helpers import intent

RATE = 16000
CHUNK_SAMPLES = 512  # 32 ms, as ESPHome's satellites send them
LEAD_SECONDS, TAIL_SECONDS = 1.0, 4.0  # of a quiet room, unless Home Assistant stops listening
NOISE_LEVEL = 10  # its standard deviation in 16-bit steps: -70 dBFS
Stage = assist_pipeline.PipelineStage


class Lamp(light.LightEntity):
    """A light that is only on or off. Without a unique id it has no entry in the registry."""

    _attr_color_mode = light.ColorMode.ONOFF
    _attr_supported_color_modes = frozenset({light.ColorMode.ONOFF})
    _attr_is_on, _attr_should_poll, _attr_has_entity_name = False, False, True

    def __init__(self, object_id, name, is_registered=True):
        self.entity_id, self._attr_name = f"light.{object_id}", name
        self._attr_unique_id = object_id if is_registered else None

    async def async_turn_on(self, **_):
        self._attr_is_on = True
        self.async_write_ha_state()

    async def async_turn_off(self, **_):
        self._attr_is_on = False
        self.async_write_ha_state()


class Jukebox(media_player.MediaPlayerEntity):
    """A player that finds whatever it is asked for. None of the demo's both searches and plays."""

    _attr_name, _attr_unique_id, _attr_should_poll = "Jukebox", "jukebox", False
    _attr_state = media_player.MediaPlayerState.IDLE
    _attr_supported_features = (
        media_player.MediaPlayerEntityFeature.SEARCH_MEDIA
        | media_player.MediaPlayerEntityFeature.PLAY_MEDIA
    )

    async def async_search_media(self, query):
        found = media_player.BrowseMedia(
            title=query.search_query,
            media_class=media_player.MediaClass.TRACK,
            media_content_type=media_player.MediaType.MUSIC,
            media_content_id=query.search_query,
            can_play=True,
            can_expand=False,
        )
        return media_player.SearchMedia(result=[found])

    async def async_play_media(self, media_type, media_id, **_):
        self._attr_state, self._attr_media_title = media_player.MediaPlayerState.PLAYING, media_id
        self.async_write_ha_state()


class Satellite(assist_satellite.AssistSatelliteEntity):
    """A microphone that streams to Home Assistant in real time, with a record of what comes back."""

    _attr_supported_features = (
        assist_satellite.AssistSatelliteEntityFeature.ANNOUNCE
        | assist_satellite.AssistSatelliteEntityFeature.START_CONVERSATION
    )

    def __init__(self, object_id):
        self.entity_id, self._attr_unique_id = f"assist_satellite.{object_id}", object_id
        self._attr_device_info = {"identifiers": {("demo", object_id)}, "name": object_id}
        self.events, self.announced, self.timers = {}, [], {}
        self.is_asking = asyncio.Event()

    def on_pipeline_event(self, event):
        self.events[event.type] = event.data

    def on_timer_event(self, kind, timer):
        """Keep the seconds with which each running timer began."""
        if kind == TimerEventType.STARTED:
            self.timers[timer.id] = timer.seconds
        elif kind != TimerEventType.UPDATED:
            del self.timers[timer.id]

    async def async_announce(self, announcement):
        self.announced.append(announcement.message)

    async def async_start_conversation(self, start_announcement):
        self.is_asking.set()

    def async_get_configuration(self):
        return assist_satellite.AssistSatelliteConfiguration([], [], 0)

    async def async_set_configuration(self, config):
        pass

    async def hear(self, samples, start_stage):
        """Run the pipeline to its spoken reply, and return the data of its events by their types."""
        self.events = {}
        await self.async_accept_pipeline_from_satellite(_paced(samples), start_stage, Stage.TTS)
        self.tts_response_finished()
        return self.events


async def _paced(samples):
    """Yield each chunk when a microphone would have recorded it."""
    sound = np.pad(samples, (round(LEAD_SECONDS * RATE), round(TAIL_SECONDS * RATE)))
    sound = sound + np.random.default_rng(0).normal(scale=NOISE_LEVEL, size=len(sound))
    started = time.monotonic()
    for first, end in itertools.pairwise(range(0, len(sound), CHUNK_SAMPLES)):
        await asyncio.sleep(started + end / RATE - time.monotonic())
        yield np.rint(sound[first:end]).astype("<i2").tobytes()


class EchoAgent(conversation.AbstractConversationAgent):
    """An agent that takes any text, as a language model does, and says it back."""

    supported_languages = "*"

    async def async_process(self, user_input):
        response = intent.IntentResponse(user_input.language)
        response.async_set_speech(user_input.text)
        return conversation.ConversationResult(response)
