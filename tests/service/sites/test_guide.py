"""The integrators' guide, command for command."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

from tests.support.cli import SPOTPILOT
from tests.support.documents import code_blocks
from tests.support.mosquitto import free_port, program


def test_the_guide_leads_from_enrolment_to_a_plan_and_a_tag_over_tls(cli, tmp_path, monkeypatch):
    supplier, _fill_in, log_in, send, read, check = code_blocks("integrators.md", "sh")
    monkeypatch.setenv(
        "PATH", f"{Path(SPOTPILOT).parent}:{Path(program('mosquitto')).parent}:{os.environ['PATH']}"
    )
    # Options that the guide leaves out stay as they were, so it runs on a free port.
    monkeypatch.setenv("SPOTPILOT_DATA_DIR", str(tmp_path / "trial"))
    cli.ok("broker-config", "--port", free_port())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["bash", "-e"], cwd=tmp_path, start_new_session=True, **pipes) as shell:

        def type_in(commands):
            shell.stdin.write(f"{commands}\necho DONE\n")
            shell.stdin.flush()
            lines = []
            while (line := shell.stdout.readline()) != "DONE\n":
                assert line, f"failed after {lines}"
                lines.append(line)
            return lines

        try:
            printed = dict(re.findall(r"  (\w+) +(\S+)\n", "".join(type_in(supplier))))
            type_in(
                "EAN={username} PASSWORD={password} HOST={host} PORT={port} CA_FILE={ca_file}".format(
                    **printed
                )
            )
            (prices,) = map(json.loads, type_in(log_in))
            (receipt,) = map(json.loads, type_in(send))
            plan, fee = map(json.loads, type_in(read))
            report = "".join(type_in(check))
        finally:
            os.killpg(shell.pid, signal.SIGKILL)
    assert len(prices["periods"]) >= 92
    assert (receipt["stored_through_seq"], receipt["refused"]) == (1, [])
    assert (plan["strategy"], plan["battery_charge_assumed"]) == ("optimised", False)
    assert fee["trade_fee_czk_mwh"] == 350
    assert "it has the lower fee from today" in report
    log = (tmp_path / "service.log").read_text()
    password = re.search("://:(.*)@", (tmp_path / "trial" / "broker" / "service.env").read_text())[1]
    assert ("mqtts://localhost" in log, password in log) == (True, False)
