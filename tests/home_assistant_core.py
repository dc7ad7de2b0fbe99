"""Run a real Home Assistant against a broker on loopback: `PYTHON THIS FOLDER BROKER_PORT PORT`.

It runs in Home Assistant's own environment, and keeps all its states in FOLDER/states.json.
It sets up MQTT alone, since the usual integrations search the network.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


async def main(folder, broker_port, port):
    logging.basicConfig(filename=folder / "home-assistant.log", level=logging.WARNING)
    entry = {"entry_id": "1", "domain": "mqtt", "title": "loopback", "source": "user", "version": 1}
    entry["data"] = {"broker": "127.0.0.1", "port": int(broker_port), "protocol": "5"}
    stored = {"version": 1, "key": "core.config_entries", "data": {"entries": [entry]}}
    (folder / ".storage").mkdir()
    (folder / ".storage" / "core.config_entries").write_text(json.dumps(stored))
    (folder / "configuration.yaml").touch()

    config = {"http": {"server_host": ["127.0.0.1"], "server_port": int(port)}}
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    for name in "homeassistant", "mqtt":
        assert await async_setup_component(hass, name, config)
    await hass.async_start()
    while True:
        states = {own.name: [own.state, dict(own.attributes)] for own in hass.states.async_all()}
        (folder / "new.json").write_text(json.dumps(states, default=str))
        (folder / "new.json").replace(folder / "states.json")
        await asyncio.sleep(0.2)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), *sys.argv[2:]))
