"""Certificates, users and ACLs that the tests make."""

import itertools
import json
import subprocess

from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

_numbers = itertools.count()
_NEW_KEY = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-days", "2"


class Authority:
    def __init__(self, openssl, folder):
        self.openssl, self.folder = openssl, folder
        self.certificate, self.key = self._make(f"authority-{next(_numbers)}")

    def issue(self, name):
        """One file, with the key and a certificate for loopback."""
        signed = "-CA", self.certificate, "-CAkey", self.key
        uses = "-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"
        certificate, key = self._make(name, *signed, *uses)
        (both := self.folder / f"{name}.pem").write_text(key.read_text() + certificate.read_text())
        return both

    def _make(self, name, *options):
        certificate, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        files = "-subj", f"/CN={name}", "-out", certificate, "-keyout", key
        subprocess.run(
            [self.openssl, "req", "-x509", *_NEW_KEY, *files, *options], check=True, capture_output=True
        )
        return certificate, key


class User:
    """Logs in with SCRAM over TLS, or with a certificate of its own."""

    def __init__(self, kafka, cluster, authority, protocol="SASL_SSL"):
        self.kafka, self.address, self.name = kafka, cluster.address(protocol), f"quant{next(_numbers)}"
        self.settings = {"security.protocol": protocol, "ssl.ca.location": str(authority.certificate)}
        if protocol == "SSL":
            self.principal, file = f"User:CN={self.name}", str(authority.issue(self.name))
            self.settings |= {"ssl.certificate.location": file, "ssl.key.location": file}
        else:
            self.principal = f"User:{self.name}"
            self.settings |= {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": self.name}
            self.change_password("correct-horse-battery")

    def change_password(self, password):
        strength = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        change = UserScramCredentialUpsertion(self.name, strength, password.encode())
        self.kafka.admin.alter_user_scram_credentials([change])[self.name].result(60)
        self.settings["sasl.password"] = password
        self._settle()

    def allow(self, name, *operations, kind=ResourceType.TOPIC):
        rules = [
            AclBinding(
                kind,
                name,
                ResourcePatternType.LITERAL,
                self.principal,
                "*",
                AclOperation[op],
                AclPermissionType.ALLOW,
            )
            for op in operations
        ]
        for answer in self.kafka.admin.create_acls(rules).values():
            answer.result(60)
        self._settle()

    def options(self, folder, **changes):
        """For a command. The changes have `_` for a dot."""
        settings = self.settings | {key.replace("_", "."): str(value) for key, value in changes.items()}
        lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
        (path := folder / f"kafka-{next(_numbers)}.toml").write_text("\n".join(["[kafka]", *lines]))
        return "--brokers", self.address, "--config", path

    def _settle(self):
        """Brokers apply changes in order, so one that knows a newer topic knows this change too."""
        self.kafka.topic(replicas=[[1]])
