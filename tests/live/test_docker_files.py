"""No Docker engine is needed: the compose file's commands run here, on loopback."""

import os
import re
import shlex
import signal
import stat
import subprocess
import sys
from pathlib import Path

import httpx
import yaml
from command_line import tickratio
from feeds import status

ROOT = Path(__file__).resolve().parents[2]
SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]


def test_ports_are_on_loopback_and_the_image_is_not_root():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(ports) == 3
    assert all(port.startswith("127.0.0.1:") for port in ports)
    text = (ROOT / "docker" / "Dockerfile").read_text().replace("\\\n", "")
    steps = [line.split(maxsplit=1) for line in text.splitlines() if line and not line.startswith("#")]
    assert {word for word, _ in steps} <= {"FROM", "COPY", "RUN", "USER", "WORKDIR", "ENTRYPOINT", "CMD"}
    assert [rest for word, rest in steps if word == "USER"] == ["tickratio"]
    for script in (rest for word, rest in steps if word == "RUN"):
        subprocess.run(["sh", "-n", "-c", script], check=True)
        assert all((ROOT / name).exists() for name in re.findall(r"/src/(\S+)", script))
        if script.startswith("tickratio"):
            tickratio(*script.split()[1:])


def test_the_broker_is_the_one_that_is_tested():
    assert (
        f"<version>{SERVICES['kafka']['image'].partition(':')[2]}</version>"
        in (ROOT / "scripts" / "pom.xml").read_text()
    )


def test_prometheus_can_read_its_secret():
    (secret,) = SERVICES["prometheus"]["secrets"]
    assert secret["mode"] & stat.S_IROTH
    assert f"/run/secrets/{secret['source']}" in (ROOT / "docker" / "prometheus.yml").read_text()


def test_the_services_commands_work_together(kafka, start, tmp_path):
    def command(name):
        text = SERVICES[name]["command"]
        text = text[0] if isinstance(text, list) else text
        for there, here in {
            "/data": str(tmp_path),
            "kafka:19092": kafka.address,
            "--host 0.0.0.0 --port 8050": "--port 0 --token secret",
            "--days 10": "--days 2 --orders 300",
            "--speed 100": "--speed 1e7",
            "while sleep 60": "for once in 1",
        }.items():
            text = text.replace(there, here)
        return text

    def shell(name):
        path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
        subprocess.run(
            ["sh", "-e", "-c", command(name)], check=True, env=os.environ | {"PATH": path}, timeout=200
        )

    kafka.topic(3, "ticks")
    processor, dashboard = (start(*shlex.split(command(name))) for name in ("processor", "dashboard"))
    shell("publisher")
    processor.until(
        lambda: all(status(tmp_path / "run", f"SIM{k}.PA")["totals"]["sessions"] == 2 for k in "ABC")
    )
    shell("refit")
    assert len(list(tmp_path.glob("fits/*/*.json"))) == 3
    overview = httpx.get(f"{dashboard.address()}api/overview?token=secret", timeout=60).json()
    assert (overview["state"], overview["run"]["simulated"], len(overview["stocks"])) == ("running", True, 3)
    assert overview["health"]["latency_ms"]["p99"] > 0
    processor.end(by=signal.SIGTERM)
