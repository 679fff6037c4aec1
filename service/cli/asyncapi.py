"""`spotpilot asyncapi`"""

import json

import typer


def asyncapi() -> None:
    """Print the MQTT protocol as an AsyncAPI document, with its JSON Schemas."""
    from connectors.mqtt.asyncapi import asyncapi_document

    typer.echo(json.dumps(asyncapi_document(), indent=1, ensure_ascii=False))
