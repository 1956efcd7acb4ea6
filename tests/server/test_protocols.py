"""gRPC, Arrow Flight and gRPC-Web, with clients at their default limits."""

import datetime
import http.server
import json
import queue
import re
import shutil
import subprocess
import threading

import numpy as np
import pyarrow as pa
import pyarrow.flight as flight
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from support.binary import Bluerank
from support.datasets import incompressible_field, rank_random_cloud
from support.grpc_client import decode_columns, grpc_error, proto
from support.paths import ROOT
from support.server import ACCEPT_ZSTD, Server
from support.waiting import eventually

COUNT = 20_000
SERVICE = "/bluerank.v1.Bluerank"
# gRPC status codes.
INVALID_ARGUMENT = 3
DEADLINE_EXCEEDED = 4


@pytest.fixture(scope="module")
def bluerank_with_data(tmp_path_factory):
    bluerank = Bluerank(tmp_path_factory.mktemp("protocols"))
    rows = range(COUNT)
    start = datetime.datetime(2020, 1, 1)
    fields = {
        "label": pa.array([None if row % 5 == 0 else "é" * (row % 9) for row in rows]),
        "flag": pa.array([None if row % 11 == 0 else row % 2 == 0 for row in rows]),
        "pair": pa.array([[row, None if row % 3 else 1] for row in rows], pa.list_(pa.int16(), 2)),
        "seen": pa.array([start + datetime.timedelta(seconds=row) for row in rows]),
        "raw": pa.array([bytes([row % 256]) * 2 for row in rows]),
        "list": pa.array([None if row % 13 == 0 else [row] * (row % 3) for row in rows]),
    }
    rank_random_cloud(bluerank, "set", COUNT, **fields)
    return bluerank


@pytest.fixture(scope="module")
def server(bluerank_with_data):
    with Server(bluerank_with_data) as running:
        yield running


def grpc_web_call(server, method, message, timeout=None):
    """Starts a call over gRPC-Web. Unlike a gRPC client, it leaves the deadline to the server."""
    headers = {"Content-Type": "application/grpc-web+proto"}
    headers |= {"grpc-timeout": timeout} if timeout else {}
    frame = b"\0" + len(message).to_bytes(4, "big") + message
    return server.open(method, "POST", frame, headers)


def read_grpc_web(response):
    """The messages of a gRPC-Web response, and its status code."""
    messages = []
    while (frame_header := response.read(5))[:1] == b"\0":
        messages.append(response.read(int.from_bytes(frame_header[1:], "big")))
    # The status is in the headers of a response without messages, and otherwise in its trailer.
    status = response.headers["grpc-status"] or re.search(rb"grpc-status:(\d+)", response.read())[1]
    return messages, int(status)


def stream_points_over_grpc_web(server, request, timeout=None):
    with grpc_web_call(
        server, f"{SERVICE}/StreamPoints", request.SerializeToString(), timeout
    ) as response:
        messages, status = read_grpc_web(response)
    assert status == 0
    return map(proto().Points.FromString, messages)


@pytest.mark.quick
@pytest.mark.parametrize(
    "query",
    [
        {},
        {"from": 1003, "to": 9001, "fields": ["flag", "_weight", "pair", "_rank", "label"]},
        {"bbox": [0.1, 0.2, 0.3, 0.7, 0.8, 0.9], "limit": 3000, "quantize": 16},
        {"from": COUNT, "fields": ["position"]},
        {"max_error": 0.05, "fields": ["v"]},
    ],
)
def test_every_protocol_gives_the_same_rows(server, query):
    text_query = {
        key: ",".join(map(str, value)) if isinstance(value, list) else value
        for key, value in query.items()
    }
    table = server.points("set", **text_query).table()
    assert server.points("set", headers=ACCEPT_ZSTD, **text_query).table() == table
    assert server.do_get(dataset="set", step=0, **query) == table
    assert server.do_get(dataset="set", **text_query) == table
    request = proto().StreamPointsRequest(dataset="set", **query)
    assert decode_columns(server.grpc.StreamPoints(request)) == table.to_pydict()
    assert decode_columns(stream_points_over_grpc_web(server, request)) == table.to_pydict()


def test_grpc_describes_and_refuses_as_http_does(server):
    description = server.get("/v1/datasets/set").json()
    (listed,) = server.grpc.ListDatasets(proto().ListDatasetsRequest()).datasets
    assert (listed.name, listed.points, listed.version) == ("set", COUNT, description["version"])
    dataset = server.grpc.GetDataset(proto().GetDatasetRequest(dataset="set"))
    assert [(field.name, field.type, list(field.max)) for field in dataset.fields] == [
        (field["name"], field["type"], field["max"]) for field in description["fields"]
    ]
    assert dataset.settings.method == description["settings"]["method"]
    step = server.grpc.GetStep(proto().GetStepRequest(dataset="set"))
    assert list(step.bounds.min) == description["steps"][0]["bounds"]["min"]
    for wrong, code in [
        ({"step": 4}, "NOT_FOUND"),
        ({"fields": ["nope"]}, "INVALID_ARGUMENT"),
        ({"bbox": [1, 2]}, "INVALID_ARGUMENT"),
        ({"version": "old"}, "FAILED_PRECONDITION"),
        ({"version": "0" * (1 << 20)}, "RESOURCE_EXHAUSTED"),
    ]:
        request = proto().StreamPointsRequest(dataset="set", **wrong)
        assert grpc_error(lambda request=request: server.grpc.StreamPoints(request))[0] == code
    assert "gRPC" in server.request("POST", f"{SERVICE}/ListDatasets", "{}").problem(415)


def test_the_proto_has_every_setting(server):
    settings = server.get("/openapi.json").json()["components"]["schemas"]["Settings"]
    assert set(settings["properties"]) <= set(proto().Settings.DESCRIPTOR.fields_by_name)


def test_flight_lists_and_describes(server):
    (listed,) = server.flight.list_flights()
    assert (listed.descriptor.path, listed.total_records) == ([b"set", b"0"], COUNT)
    table = server.flight.do_get(listed.endpoints[0].ticket).read_all()
    assert (table.schema, len(table)) == (listed.schema, COUNT)
    descriptor = flight.FlightDescriptor.for_command(json.dumps({"dataset": "set", "to": 7}))
    assert server.flight.get_flight_info(descriptor).total_records == 7
    assert server.flight.get_schema(descriptor).schema == table.schema
    assert all(chunk.buffers()[1].address % 8 == 0 for chunk in table["v"].chunks)
    with pytest.raises(pa.ArrowInvalid, match="a ticket is JSON"):
        server.flight.do_get(flight.Ticket("set")).read_all()


def test_a_flights_ticket_is_for_the_version_that_it_describes(bluerank):
    rank_random_cloud(bluerank, "set", 10)
    with Server(bluerank) as server:
        (listed,) = server.flight.list_flights()
        rank_random_cloud(bluerank, "set", 20, "--replace")
        with pytest.raises(pa.ArrowInvalid, match="the version is now"):
            server.flight.do_get(listed.endpoints[0].ticket).read_all()


def test_a_call_within_its_deadline_is_as_any_other(server):
    table = server.points("set").table()
    request = proto().StreamPointsRequest(dataset="set")
    assert server.do_get(flight.FlightCallOptions(timeout=60), dataset="set") == table
    assert decode_columns(server.grpc.StreamPoints(request, timeout=60)) == table.to_pydict()
    over_grpc_web = decode_columns(stream_points_over_grpc_web(server, request, "99999999H"))
    assert over_grpc_web == table.to_pydict()
    assert server.grpc.GetStep(proto().GetStepRequest(dataset="set"), timeout=60).points == COUNT
    code = grpc_error(lambda: server.grpc.GetJob(proto().GetJobRequest(), timeout=60))[0]
    assert code == "NOT_FOUND"
    for wrong in ("5", "S", "5s", "-5S", "123456789S"):
        with grpc_web_call(server, f"{SERVICE}/ListDatasets", b"", wrong) as response:
            assert read_grpc_web(response) == ([], INVALID_ARGUMENT)


def test_a_call_ends_at_its_deadline_even_if_its_client_reads_nothing(bluerank):
    rank_random_cloud(
        bluerank, "set", 30_000, "--compression=none", heavy=incompressible_field(30_000)
    )
    ticket = b'{"dataset": "set"}'
    # Flight's Ticket message, whose field 1 holds those bytes.
    ticket_message = bytes([10, len(ticket)]) + ticket
    with Server(bluerank) as server:
        for method, message in [
            (
                f"{SERVICE}/StreamPoints",
                proto().StreamPointsRequest(dataset="set").SerializeToString(),
            ),
            ("/arrow.flight.protocol.FlightService/DoGet", ticket_message),
            ("/grpc.health.v1.Health/Watch", b""),
        ]:
            with grpc_web_call(server, method, message, "400m") as response:
                eventually(lambda: server.metric("bluerank_streams") == 0)
                assert read_grpc_web(response)[1] == DEADLINE_EXCEEDED, method


def test_no_message_is_too_large(bluerank):
    sizes = [1] * 200 + [1_500_000] * 6
    rank_random_cloud(bluerank, "set", 206, text=["x" * size for size in sizes])
    rank_random_cloud(bluerank, "huge", 1, text=["x" * 5_000_000])
    with Server(bluerank) as server:
        texts = decode_columns(
            server.grpc.StreamPoints(proto().StreamPointsRequest(dataset="set"))
        )["text"]
        assert sorted(map(len, texts)) == sizes
        assert server.do_get(dataset="set")["text"].to_pylist() == texts
        request = proto().StreamPointsRequest(dataset="huge")
        assert "use HTTP" in grpc_error(lambda: server.grpc.StreamPoints(request))[1]
        with pytest.raises(pa.ArrowInvalid, match="use HTTP"):
            server.do_get(dataset="huge")
        server.grpc.DeleteDataset(proto().DeleteDatasetRequest(dataset="huge"))
        assert [dataset["name"] for dataset in bluerank.json("info")["datasets"]] == ["set"]


def test_every_set_of_the_corpus_passes_every_protocol(bluerank, corpus):
    entries = json.loads((corpus / "manifest.json").read_text())
    flags = ["--replace", "--count=200", "--method=random", "--backend=cpu"]
    with Server(bluerank) as server:
        for entry in entries:
            bluerank.rank("set", corpus / entry["path"], *entry["args"], *flags)
            # Compared as text, since NaN does not equal itself.
            expected = repr(bluerank.export("set").to_pydict())
            table = server.points("set", headers=ACCEPT_ZSTD).table()
            assert repr(table.to_pydict()) == expected, entry["path"]
            assert repr(server.do_get(dataset="set").to_pydict()) == expected, entry["path"]
            assert len(server.points("set", format="json").json()) == len(table)
            found = decode_columns(
                server.grpc.StreamPoints(proto().StreamPointsRequest(dataset="set"))
            )
            assert list(found) == table.column_names
            assert found["position"] == table["position"].to_pylist()
            assert server.grpc.GetDataset(proto().GetDatasetRequest(dataset="set")).steps


def test_health_and_reflection(server):
    health = health_pb2_grpc.HealthStub(server.channel)
    for service in ("", "bluerank.v1.Bluerank"):
        status = health.Check(health_pb2.HealthCheckRequest(service=service)).status
        assert status == health_pb2.HealthCheckResponse.SERVING
    database = ProtoReflectionDescriptorDatabase(server.channel)
    services = set(database.get_services())
    assert {"bluerank.v1.Bluerank", "arrow.flight.protocol.FlightService"} < services
    for service in services:
        assert database.FindFileContainingSymbol(service).service


def run_in_browser(bluerank, page_for):
    """Shows a page of another origin in Chromium, and returns what it posts back."""
    results = queue.Queue()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n" + page)

        def do_POST(self):
            results.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        origin = f"http://127.0.0.1:{site.server_port}"
        page = page_for(origin).encode()
        threading.Thread(target=site.serve_forever, daemon=True).start()
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        command = ["chromium", *flags, f"--user-data-dir={bluerank.folder}/profile", origin]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
            try:
                return results.get(timeout=120)
            finally:
                browser.terminate()
                site.shutdown()


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_page_of_an_allowed_origin_reads_rows_headers_and_errors(bluerank_with_data, server):
    servers = []

    def page_for(origin):
        servers.append(Server(bluerank_with_data, "--token", "secret", "--allow-origin", origin))
        request = proto().StreamPointsRequest(dataset="set", fields=["_index"]).SerializeToString()
        config = {"allowed": servers[0].url, "other": server.url, "request": list(request)}
        script = (ROOT / "tests/server/grpc_web.js").read_text()
        return f"<script type=module>const config = {json.dumps(config)};\n{script}</script>"

    try:
        seen = run_in_browser(bluerank_with_data, page_for)
    finally:
        servers[0].kill()
    messages = [proto().Points.FromString(bytes(message)) for message in seen.pop("messages")]
    assert np.array_equal(decode_columns(messages)["_index"], bluerank_with_data.order("set"))
    assert seen == {
        "trailer": "grpc-status:0",
        "refusal": "16",
        "rows": "10",
        "etag": server.points("set", to=10).headers["ETag"],
        "other": "blocked",
    }
