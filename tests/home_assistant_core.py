"""Run a real Home Assistant against a broker on loopback: `PYTHON THIS FOLDER BROKER_PORT PORT`.

It runs in Home Assistant's own environment, and keeps all its states in FOLDER/states.json.
"""

import asyncio
import json
import sys
from pathlib import Path

from homeassistant import bootstrap, runner


async def main(folder, broker_port, port):
    settings = f"http:\n  server_host: 127.0.0.1\n  server_port: {port}\n"
    (folder / "configuration.yaml").write_text(settings)
    (folder / ".storage").mkdir()
    entry = {"entry_id": "1", "domain": "mqtt", "title": "loopback", "source": "user", "version": 1}
    entry["data"] = {"broker": "127.0.0.1", "port": int(broker_port)}
    stored = {"version": 1, "key": "core.config_entries", "data": {"entries": [entry]}}
    (folder / ".storage" / "core.config_entries").write_text(json.dumps(stored))
    bootstrap.DEFAULT_INTEGRATIONS.clear()  # some of which would search the network
    hass = await bootstrap.async_setup_hass(runner.RuntimeConfig(str(folder), skip_pip=True))
    await hass.async_start()
    while True:
        states = {own.name: [own.state, dict(own.attributes)] for own in hass.states.async_all()}
        (folder / "new.json").write_text(json.dumps(states, default=str))
        (folder / "new.json").replace(folder / "states.json")
        await asyncio.sleep(0.2)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), *sys.argv[2:]))
