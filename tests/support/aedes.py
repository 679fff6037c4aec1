"""A second real broker on loopback: aedes, which has neither MQTT 5 nor shared subscriptions."""

import subprocess
from pathlib import Path

from tests.support.mosquitto import Broker, not_installed, program

PACKAGE = Path(__file__).parent / "aedes_broker"


class Aedes(Broker):
    def start(self):
        """It keeps everything in memory, so it always starts empty."""
        if not (PACKAGE / "node_modules" / "aedes").exists():
            not_installed("aedes (make test-broker)")
        self.process = subprocess.Popen([program("node"), PACKAGE / "serve.js", str(self.port)])
        self.wait_until_up()
