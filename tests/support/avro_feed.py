"""A short feed as JSON and as Avro, and a stand-in for Schema Registry."""

import json
import threading
from contextlib import contextmanager
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO

import fastavro
from made_up import NOON

PRICE = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
FIELDS = {
    "symbol": "string",
    "time": {"type": "long", "logicalType": "timestamp-micros"},
    "type": {"type": "enum", "name": "Type", "symbols": ["quote", "trade"]},
    "side": ["null", "string"],
    **{name: ["null", PRICE] for name in ("price", "bid", "ask")},
    **{name: ["null", "double"] for name in ("size", "bid_size", "ask_size")},
}
TICK = {"type": "record", "name": "Tick", "fields": [{"name": n, "type": t} for n, t in FIELDS.items()]}
SCHEMAS = {
    1: {"schema": json.dumps(TICK)},
    2: {"schema": "{}", "schemaType": "JSON"},
    3: {"schema": "", "schemaType": "PROTOBUF"},
    4: {"schema": '"string"'},
}


def ticks():
    for k in range(150):
        time, bid = NOON + k * 10**9, 50 + k % 7 / 100
        quote = {"bid": round(bid, 2), "bid_size": 10 + k % 5, "ask": round(bid + 0.01, 2), "ask_size": 12}
        side, price = ("buy", quote["ask"]) if k % 3 else ("sell", quote["bid"])
        yield {"symbol": "A", "time": time, "type": "quote", **quote}
        yield {
            "symbol": "A",
            "time": time + 500_001_000,
            "type": "trade",
            "price": price,
            "size": 4 + k % 11,
            "side": side,
        }


LINES = [json.dumps(tick).encode() for tick in ticks()]


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def in_avro(tick):
    record = dict.fromkeys(FIELDS) | tick | {"time": tick["time"] // 1000}
    record |= {name: Decimal(str(tick[name])) for name in ("price", "bid", "ask") if name in tick}
    fastavro.schemaless_writer(payload := BytesIO(), TICK, record)
    return framed(1, payload.getvalue())


@contextmanager
def schema_registry(port=0, page=None):
    """The one route of Schema Registry's API that a reader needs. `status` makes it fail.

    With `page`, it is some other server, which answers everything with that.
    """

    class Schemas(BaseHTTPRequestHandler):
        def do_GET(self):
            server.logins.add(self.headers["Authorization"])
            schema = SCHEMAS.get(int(self.path.partition("?")[0].removeprefix("/schemas/ids/")))
            status, code = (server.status, server.status) if server.status else (404, 40403)
            found = schema and not server.status
            self.send_response(200 if found or page else status)
            self.end_headers()
            answer = schema if found else {"error_code": code, "message": "No"}
            self.wfile.write(page or json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Schemas) as server:
        server.status, server.logins, server.url = None, set(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()
