"""Test hosts in network namespaces: a hub for the servers, and nodes that each have a link to it.

None has a link to the machine's own network, so their traffic can reach nothing else.
"""

import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress

NODES = (1, 2)


def require_root_and_tools():
    if os.geteuid() != 0:
        raise SystemExit(
            "This benchmark must run as root, since it makes network namespaces and firewall rules."
        )
    for tool, package in (("ip", "iproute2"), ("nft", "nftables")):
        if shutil.which(tool) is None:
            raise SystemExit(f"This benchmark needs `{tool}` on the PATH: apt-get install {package}")


class Network:
    def __init__(self, name):
        self.name, self.hub = name, f"{name}-hub"

    def namespace(self, node):
        return f"{self.name}-node{node}"

    def hub_address(self, node):
        """As that node reaches it."""
        return f"10.77.{node}.1"

    def node_address(self, node):
        return f"10.77.{node}.2"

    @contextmanager
    def built(self):
        """Afterwards the namespaces are removed, with whatever still runs in them."""
        with ExitStack() as stack:
            for namespace in (self.hub, *map(self.namespace, NODES)):
                _run(f"ip netns add {namespace}")
                stack.callback(_remove, namespace)
                _run(f"ip -n {namespace} link set lo up")
            for node in NODES:
                own, link = self.namespace(node), f"link{node}"
                _run(f"ip -n {self.hub} link add {link} type veth peer name {link} netns {own}")
                for namespace, address in (
                    (self.hub, self.hub_address(node)),
                    (own, self.node_address(node)),
                ):
                    _run(f"ip -n {namespace} address add {address}/30 dev {link}")
                    _run(f"ip -n {namespace} link set {link} up")
            yield self

    @contextmanager
    def cut(self, node, port):
        """Silently drop all packets between a node and that port of the hub."""
        # Each end drops what arrives. A rule on what leaves would tell the sender's TCP of the loss.
        rules = {self.hub: f"iifname link{node} tcp dport {port}", self.namespace(node): f"tcp sport {port}"}
        with ExitStack() as stack:
            for namespace, rule in rules.items():
                chain = f"chain arriving {{ type filter hook input priority 0; {rule} drop; }}"
                _run(f"ip netns exec {namespace} nft -f -", f"table ip cut {{\n{chain}\n}}\n")
                stack.callback(_run, f"ip netns exec {namespace} nft delete table ip cut")
            yield


def inside(namespace, *command):
    return ["ip", "netns", "exec", namespace, *map(str, command)]


def _remove(namespace):
    for pid in _run(f"ip netns pids {namespace}").split():
        with suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)
    _run(f"ip netns delete {namespace}")


def _run(command, text=""):
    return subprocess.run(command.split(), input=text, stdout=subprocess.PIPE, text=True, check=True).stdout
