"""One Apache Kafka cluster for all these tests: three brokers, with TLS, SCRAM and ACLs beside PLAINTEXT."""

import os
import sys
from pathlib import Path

import pytest
from brokers import Kafka  # first: it puts scripts/ on the path

# isort: split
import apache_kafka
from credentials import Authority

sys.path.append(str(Path(__file__).parents[1] / "live"))


@pytest.fixture(scope="session", autouse=True)
def _can_run():
    reason = apache_kafka.missing()
    if os.environ.get("CI"):
        assert not reason
    elif reason:
        pytest.skip(f"Apache Kafka cannot run: {reason}")
    elif os.environ.get("PYTEST_XDIST_WORKER"):
        pytest.skip("`make test-kafka` runs the tests on Apache Kafka, which share one cluster")


@pytest.fixture(scope="session")
def authority(tool, tmp_path_factory):
    return Authority(tool("openssl"), tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="session")
def shared_cluster(authority):
    settings = {
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 5000,
        "log.initial.task.delay.ms": 0,
        "log.retention.check.interval.ms": 500,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",  # whoever comes in by PLAINTEXT
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": authority.issue("broker"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": authority.certificate,
        "ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "connections.max.reauth.ms": 5000,
    }
    with apache_kafka.running(3, settings, ("SSL", "SASL_SSL")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """With every broker running, whatever the test before has done."""
    shared_cluster.start(*(node for node in shared_cluster.nodes if node not in shared_cluster.processes))
    return shared_cluster


@pytest.fixture
def kafka(cluster):
    return Kafka(cluster.address())
