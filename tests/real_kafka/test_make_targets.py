import re
import signal
import socket

import apache_kafka
import httpx
import pytest
from background import wait_for
from brokers import Kafka, free_port
from demo_watching import live_demo, script


def test_make_kafka(tmp_path):
    port = free_port()
    with script("apache_kafka.py", port, folder=tmp_path) as (process, until):
        until(rf"Apache Kafka {re.escape(apache_kafka.VERSION)} is at 127\.0\.0\.1:{port}")
        kafka = Kafka(f"127.0.0.1:{port}")
        kafka.send(topic := kafka.topic(), [b"tick"])
        assert kafka.values(topic) == [b"tick"]
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))


def test_make_live_demo(tmp_path):
    """tests/live/ watches its page, on the mock cluster."""
    with live_demo(tmp_path, "Apache Kafka 4") as address:
        wait_for(lambda: httpx.get(f"{address}api/overview", timeout=60).json()["health"]["ticks"], 300)
