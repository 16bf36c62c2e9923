"""Hosts in network namespaces, on a bridge that is in one too. Nothing leaves them."""

import contextlib
import secrets
import shutil
import subprocess
from dataclasses import dataclass

import pytest


def needs(*commands):
    if missing := [command for command in commands if not shutil.which(command)]:
        pytest.skip(f"needs {', '.join(missing)}")


@dataclass
class Host:
    namespace: str
    address: str = ""

    @property
    def launcher(self):
        return ["ip", "netns", "exec", self.namespace]

    def run(self, *command, **options):
        subprocess.run([*self.launcher, *command], check=True, text=True, **options)

    def ip(self, command):
        self.run("ip", *command.split())

    def lose_packets(self, percent):
        rule = f"numgen random mod 100 < {percent} drop" if percent < 100 else "drop"
        chains = (
            f"chain {hook} {{ type filter hook {hook} priority 0; {rule}; }};"
            for hook in ("input", "output")
        )
        self.run(
            "nft", "-f", "-", input=f"flush ruleset; table inet faults {{ {' '.join(chains)} }}"
        )

    def mend(self):
        self.run("nft", "flush", "ruleset")


@contextlib.contextmanager
def hosts(count):
    needs("ip", "nft")
    prefix = f"marie9-{secrets.token_hex(3)}"
    made = []
    try:
        for number in range(count + 1):
            name = f"{prefix}-{number}"
            adding = subprocess.run(["ip", "netns", "add", name], capture_output=True, text=True)
            if adding.returncode:
                pytest.skip(f"cannot make a network namespace: {adding.stderr.strip()}")
            made.append(Host(name, f"10.99.0.{number}"))
        switch, *others = made
        switch.ip("link add bridge0 up type bridge mcast_snooping 0")
        for number, host in enumerate(others):
            switch.ip(f"link add port{number} type veth peer name eth0 netns {host.namespace}")
            switch.ip(f"link set port{number} master bridge0 up")
            host.ip(f"address add {host.address}/24 dev eth0")
            host.ip("link set eth0 up")
            host.ip("link set lo up")
        yield others
    finally:
        for host in made:
            subprocess.run(["ip", "netns", "delete", host.namespace], check=True)
