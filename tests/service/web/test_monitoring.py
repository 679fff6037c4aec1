"""The files in deploy/, against promtool and a real Prometheus that scrapes the real daemon."""

import asyncio
import json
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import yaml

from tests.support.builders import EAN, site
from tests.support.mosquitto import free_port, program
from tests.support.rig import samples_between

DEPLOY = Path(__file__).parents[3] / "deploy"


def test_the_rules_pass_promtool_and_each_can_fire():
    for arguments in ("check rules prometheus-rules.yml", "test rules prometheus-rules.test.yml"):
        result = subprocess.run(
            [program("promtool"), *arguments.split()], cwd=DEPLOY, capture_output=True, text=True, check=False
        )
        assert result.returncode == 0, result.stdout + result.stderr


def test_the_runbook_has_every_alert():
    root = DEPLOY.parent
    ours = {
        kind
        for path in (root / "service" / "alerting").glob("*.py")
        for kind in re.findall(r'Alert\(\s*"(\w+)"', path.read_text())
    }
    theirs = set(re.findall(r"alert: (\w+)", (DEPLOY / "prometheus-rules.yml").read_text()))
    assert (
        set(re.findall(r"^\| `(\w+)`", (root / "docs" / "runbook.md").read_text(), re.MULTILINE))
        == ours | theirs
    )


async def test_every_query_of_the_grafana_dashboard_has_data(rig, tmp_path):
    rig.enrol(site())
    await rig.start(ops_webhook_url=f"{rig.url}/hook")
    await rig.send([*samples_between("2026-02-10T10:00", "2026-02-10T12:00"), {}])
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    await rig.settle()
    text = (await rig.get("/metrics")).text
    names = set(re.findall(r"^(\w+)", text, re.MULTILINE))
    assert ({name for name in names if not name.startswith("spotpilot_")}, EAN in text) == (set(), False)
    assert set(re.findall(r"spotpilot_\w+", (DEPLOY / "prometheus-rules.yml").read_text())) <= names
    linted = await asyncio.to_thread(
        subprocess.run, [program("promtool"), "check", "metrics"], input=text, text=True
    )
    assert linted.returncode == 0

    target, port = f"127.0.0.1:{rig.daemon.context.settings.http_port}", free_port()
    job = {"job_name": "spotpilot", "scrape_interval": "500ms", "static_configs": [{"targets": [target]}]}
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
    options = f"--config.file=prometheus.yml --storage.tsdb.path=tsdb --web.listen-address=127.0.0.1:{port}"
    server = await asyncio.create_subprocess_exec(
        program("prometheus"), *options.split(), cwd=tmp_path, stderr=subprocess.DEVNULL
    )
    panels = json.loads((DEPLOY / "grafana-dashboard.json").read_text())["panels"]
    empty = [target["expr"] for panel in panels for target in panel["targets"]]
    try:
        async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client:
            for _ in range(300):
                await asyncio.sleep(0.2)
                with suppress(httpx.HTTPError):
                    while (
                        empty
                        and (await client.get("/api/v1/query", params={"query": empty[0]}))
                        .raise_for_status()
                        .json()["data"]["result"]
                    ):
                        del empty[0]
                if not empty:
                    break
    finally:
        server.kill()
        await server.wait()
    assert empty == []
