import re
import signal
import socket

import apache_kafka
import pytest
from brokers import Kafka, free_port
from demo_watching import assert_moving_accuracy, script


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


def test_make_live_demo(page, tmp_path):
    assert_moving_accuracy(page, tmp_path, "Apache Kafka 4")
