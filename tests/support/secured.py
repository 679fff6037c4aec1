"""A real Mosquitto that runs from the files of `spotpilot broker-config`."""

import ssl
import subprocess

import aiomqtt

from tests.support.mosquitto import Mosquitto, program

ADD = "--category household --metering B --product bezdodavatele-spot --area cez --rate D02d --breaker 3x25"


def add_site(cli, ean, *more, controller="cubee"):
    """Returns its password."""
    (login,) = cli.json("sites", "add", ean, *ADD.split(), "--controller", controller, *more)
    return login["password"]


class SecuredMosquitto(Mosquitto):
    def __init__(self, cli, folder):
        super().__init__(folder)
        written = cli.json("broker-config", "--port", self.port)
        self.passwords = {login["username"]: login["password"] for login in written["logins"]}
        self.ca_file = folder / "ca.crt"
        settings = dict(line.split("=", 1) for line in (folder / "service.env").read_text().splitlines())
        self.url = settings["SPOTPILOT_MQTT_URL"]

    def start(self):
        command = [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self.wait_until_up()

    def connect(self, user, password=None, **options):
        return aiomqtt.Client(
            "localhost",
            self.port,
            username=user,
            password=password or self.passwords.get(user),
            tls_context=ssl.create_default_context(cafile=self.ca_file),
            **options,
        )


async def all_retained(client, *filters):
    for topic_filter in filters:
        await client.subscribe(topic_filter, 0)
    # The broker answers in order, so all that it retains has come before this answer.
    await client.unsubscribe("nothing")
    messages = [await anext(client.messages) for _ in range(len(client.messages))]
    return {one.topic.value.removeprefix("spotpilot/v1/"): one.payload for one in messages}
