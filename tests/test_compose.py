"""The compose file, read as YAML. It has never met Docker."""

from pathlib import Path

import yaml


def test_one_service_builds_our_image_and_the_other_waits_for_it_and_pulls_nothing():
    services = yaml.safe_load((Path(__file__).parents[1] / "deploy/compose.yml").read_text())["services"]
    ours = {name: service for name, service in services.items() if service["image"] == "spotpilot"}
    (builder,) = [name for name, service in ours.items() if "build" in service]
    (other,) = [service for name, service in ours.items() if name != builder]
    assert other["pull_policy"] == "never"
    assert builder in other["depends_on"]
