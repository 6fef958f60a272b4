"""Speak to a real Home Assistant on loopback through our server, and check what it does.

Synthetic speech goes from a satellite through the whole pipeline in real time: wake word, speech to
text, agent and reply. Each check runs with Home Assistant's agent and with ours. All of them take
about twenty minutes, and the exit status is 1 if any fails.

Run it with a Python that has `homeassistant` 2026.12 and `numpy`, and with ffmpeg on the PATH; Home
Assistant installs what else it needs. It takes the path of the `fst-asr` command in an environment
with the `dev` extra, and needs Debian's flite.
"""

import asyncio
import site
import tempfile

from homeassistant import bootstrap, core, loader, requirements


async def install_requirements(folder):
    """Have Home Assistant install what its voice components import, as it would on setting them up."""
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config_entries = bootstrap.config_entries.ConfigEntries(hass, {})
    for name in ("wyoming", "demo", "media_player", "camera"):
        await requirements.async_get_integration_with_requirements(hass, name)
    await hass.async_stop(force=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(install_requirements(scratch))
    site.addsitedir(site.getusersitepackages())  # where it installs them, outside a venv
    from check_home_assistant_parts.running import main

    main(__doc__)
