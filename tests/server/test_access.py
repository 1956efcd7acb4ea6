"""Who may do what, on every protocol."""

import ssl

import grpc
import h5py
import pyarrow as pa
import pyarrow.flight as flight
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from support.binary import Bluerank
from support.datasets import rank_random_cloud
from support.files import files_under
from support.grpc_client import decode_columns, grpc_error, grpc_stub, proto
from support.server import Server, points_path
from support.tls import make_certificate

OPEN_ROUTES = [("GET", "/"), ("GET", "/healthz"), ("GET", "/readyz")]
READ_ROUTES = [
    ("GET", "/openapi.json"),
    ("GET", "/v1/datasets"),
    ("GET", "/v1/datasets/set"),
    ("GET", "/v1/datasets/set/steps/0"),
    ("GET", points_path("set")),
    ("GET", "/v1/datasets/set/trajectories"),
]
WATCH_ROUTES = [
    ("GET", path) for path in ("/metrics", "/v1/jobs", "/v1/jobs/0", "/v1/jobs/0/events")
]
WRITE_ROUTES = [
    ("DELETE", "/v1/datasets/absent"),
    ("PUT", "/v1/uploads/a.csv"),
    ("POST", "/v1/jobs"),
    ("POST", "/v1/jobs/0/cancel"),
]
GRPC_READ = ["ListDatasets", "GetDataset", "GetStep", "StreamPoints", "StreamTrajectories"]
GRPC_WATCH = ["GetJob", "ListJobs", "WatchJob"]
GRPC_WRITE = ["DeleteDataset", "SubmitJob", "CancelJob"]
TOKENS = ["--token", "main-secret", "--read-token", "read-secret"]


@pytest.fixture(scope="module")
def bluerank_with_data(tmp_path_factory):
    bluerank = Bluerank(tmp_path_factory.mktemp("access"))
    rank_random_cloud(bluerank, "set", 100)
    return bluerank


def access_statuses(server, token):
    """The token's statuses for reading, watching and writing: 200 if allowed, else 401 or 403.

    All routes and methods of a group must agree, on every protocol.
    """
    headers = {"authorization": f"Bearer {token}"} if token else {}

    def over_http(method, path):
        status = server.request(method, path, headers=headers).status
        return status if status in (401, 403) else 200

    def over_grpc(method, service="bluerank.v1.Bluerank"):
        call = server.channel.unary_stream(f"/{service}/{method}")(b"", metadata=[*headers.items()])
        try:
            list(call)
        except grpc.RpcError:
            return {"UNAUTHENTICATED": 401, "PERMISSION_DENIED": 403}.get(call.code().name, 200)
        return 200

    def over_grpc_web(method):
        content_type = {"Content-Type": "application/grpc-web+proto"}
        response = server.request(
            "POST", f"/bluerank.v1.Bluerank/{method}", bytes(5), headers | content_type
        )
        return {"16": 401, "7": 403}.get(response.headers["grpc-status"], 200)

    def statuses(routes, methods):
        found = {over_http(*route) for route in routes}
        for method in methods:
            found |= {over_grpc(method), over_grpc_web(method)}
        return found

    assert {over_http(*route) for route in OPEN_ROUTES} == {200}
    assert over_grpc("Check", "grpc.health.v1.Health") == 200
    reading = statuses(READ_ROUTES, GRPC_READ)
    for method in ("ListFlights", "GetFlightInfo", "GetSchema", "DoGet"):
        reading.add(over_grpc(method, "arrow.flight.protocol.FlightService"))
    reading.add(over_grpc("ServerReflectionInfo", "grpc.reflection.v1.ServerReflection"))
    groups = [reading, statuses(WATCH_ROUTES, GRPC_WATCH), statuses(WRITE_ROUTES, GRPC_WRITE)]
    assert all(len(group) == 1 for group in groups), groups
    return [group.pop() for group in groups]


def test_these_tests_cover_every_route_and_method(bluerank_with_data):
    methods = proto().DESCRIPTOR.services_by_name["Bluerank"].methods_by_name
    assert set(methods) == {*GRPC_READ, *GRPC_WATCH, *GRPC_WRITE}
    with Server(bluerank_with_data) as server:
        paths = server.get("/openapi.json").json()["paths"]
    # The document lists neither itself nor the viewer's page.
    route_count = len(OPEN_ROUTES + READ_ROUTES + WATCH_ROUTES + WRITE_ROUTES)
    assert sum(map(len, paths.values())) + 2 == route_count


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], {None: [200, 200, 200]}),
        (["--read-only"], {None: [200, 200, 403]}),
        (
            TOKENS,
            {
                None: [401, 401, 401],
                "main-secre": [401, 401, 401],
                "read-secret": [200, 403, 403],
                "main-secret": [200, 200, 200],
            },
        ),
        ([*TOKENS, "--public"], {None: [200, 401, 401], "main-secret": [200, 200, 200]}),
        ([*TOKENS, "--read-only"], {None: [401, 401, 401], "main-secret": [200, 200, 403]}),
    ],
)
def test_each_token_has_the_access_that_the_flags_give(bluerank_with_data, flags, expected):
    with Server(bluerank_with_data, *flags, env={"BLUERANK_LOG": "trace"}) as server:
        assert {token: access_statuses(server, token) for token in expected} == expected
        assert "secre" not in server.log()


def test_tokens_from_the_environment_reach_clients_and_no_help_text(bluerank_with_data):
    env = {"BLUERANK_TOKEN": "main-secret", "BLUERANK_READ_TOKEN": "read-secret"}
    assert "secret" not in bluerank_with_data.run("serve", "--help", env=env).stdout
    message = bluerank_with_data.fail("serve", "--listen", "127.0.0.1:0", "--token", "", code=2)
    assert "not empty" in message
    with Server(bluerank_with_data, env=env) as server:
        assert "--token" in bluerank_with_data.fail("info", "--server", server.url)
        assert "set" in bluerank_with_data.run("info", "--server", server.url, env=env).stdout
        from_file = {"BLUERANK_READ_TOKEN": "read-secret\n"}
        assert "set" in bluerank_with_data.run("info", "--server", server.url, env=from_file).stdout
        response = server.points("set", headers={"Authorization": "bearer read-secret"})
        assert response.headers["Cache-Control"].startswith("private")
        assert server.points("set").headers["WWW-Authenticate"] == 'Bearer realm="bluerank"'
        with pytest.raises(flight.FlightUnauthenticatedError):
            server.do_get(dataset="set")
        options = flight.FlightCallOptions(headers=[(b"authorization", b"Bearer read-secret")])
        assert server.do_get(options, dataset="set") == response.table()


def test_a_token_is_made_where_one_is_needed(bluerank_with_data):
    with Server(bluerank_with_data, "--read-token", "read-secret") as server:
        label, token = server.process.stdout.readline().split()
        assert label == "token:" and len(token) >= 32 and token not in server.log()
        assert access_statuses(server, None) == [401] * 3
        assert access_statuses(server, token) == [200] * 3


def test_without_a_token_foreign_hosts_and_origins_are_refused(bluerank_with_data):
    with Server(bluerank_with_data, "--allow-origin", "https://Viewer.example:443/") as server:
        for host, status in [
            ("localhost:1", 200),
            ("[::1]", 200),
            ("site.example", 403),
            ("127.0.0.1.site.example", 403),
        ]:
            assert server.get("/v1/datasets", {"Host": host}).status == status
        options = [("grpc.default_authority", "site.example"), ("grpc.enable_http_proxy", 0)]
        foreign = grpc_stub(grpc.insecure_channel(server.address, options))
        code = grpc_error(lambda: foreign.ListJobs(proto().ListJobsRequest()))[0]
        assert code == "PERMISSION_DENIED"

        for origin, status in [
            (server.url, 404),
            ("https://viewer.example", 404),
            ("https://site.example", 403),
            ("http://127.0.0.1:1", 403),
            ("null", 403),
        ]:
            response = server.request("POST", "/v1/jobs/0/cancel", headers={"Origin": origin})
            assert response.status == status, origin
        cross_origin = server.points("set", headers={"Origin": "https://site.example"})
        assert "Access-Control-Allow-Origin" not in cross_origin.headers
        assert cross_origin.headers.get_all("Vary") == ["Accept", "Origin"]


def test_public_reading_is_open_to_any_origin_and_writing_is_not(bluerank_with_data):
    def preflight(method, path):
        headers = {"Origin": "https://site.example", "Access-Control-Request-Method": method}
        return server.request("OPTIONS", path, headers=headers)

    with Server(bluerank_with_data, "--public") as server:
        response = server.points(
            "set", headers={"Origin": "https://a.example", "Host": "b.example"}
        )
        assert (response.status, response.headers["Access-Control-Allow-Origin"]) == (200, "*")
        assert preflight("POST", "/bluerank.v1.Bluerank/StreamPoints").status == 204
        preflight("DELETE", "/v1/datasets/set").problem(403)
        preflight("GET", "/v1/jobs").problem(403)


def test_tls_on_every_protocol(bluerank_with_data):
    chain, key = make_certificate(bluerank_with_data.folder)
    assert "key.pem" in bluerank_with_data.fail("serve", "--tls-cert", key, "--tls-key", key)
    context = ssl.create_default_context(cafile=chain)
    no_proxy = [("grpc.enable_http_proxy", 0)]
    with Server(bluerank_with_data, "--tls-cert", chain, "--tls-key", key, tls=context) as server:
        table = server.points("set").table()
        credentials = grpc.ssl_channel_credentials(chain.read_bytes())
        channel = grpc.secure_channel(server.address, credentials, no_proxy)
        stream = grpc_stub(channel).StreamPoints(proto().StreamPointsRequest(dataset="set"))
        assert decode_columns(stream) == table.to_pydict()
        status = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status
        assert status == health_pb2.HealthCheckResponse.SERVING
        server.flight = flight.FlightClient(
            f"grpc+tls://{server.address}",
            tls_root_certs=chain.read_bytes(),
            generic_options=no_proxy,
        )
        assert server.do_get(dataset="set") == table
        remote = ["export", "set", "-o", "remote.arrow", "--server", server.url]
        assert "certificate" in bluerank_with_data.fail(*remote)
        bluerank_with_data.run(*remote, env={"SSL_CERT_FILE": str(chain)})
        assert pa.ipc.open_file(bluerank_with_data.folder / "remote.arrow").read_all() == table


def test_no_name_or_link_leads_outside(bluerank):
    outside = rank_random_cloud(bluerank, "outside", 10)
    root = bluerank.folder / "root"
    (root / "folder").mkdir(parents=True)
    (root / "link.parquet").symlink_to(outside)
    (root / "up").symlink_to(bluerank.folder)
    (root / "folder/step.parquet").symlink_to(outside)
    before = files_under(bluerank.folder)
    with Server(bluerank, "--sources", root) as server:
        for name in ("..", "%2e%2e", "..%2fx", "a%2fb", "a%5cb", "a%00", "%2fx"):
            server.request("PUT", f"/v1/uploads/{name}", b"x").problem(400)
            server.request("DELETE", f"/v1/datasets/{name}").problem(400)
        for path in (
            outside,
            "../outside.parquet",
            "link.parquet",
            "up/outside.parquet",
            "../none",
        ):
            assert "--sources" in server.submit(path, name="x").problem(403)
        for path in ("upload:../../outside/steps", "dataset:../store/outside", "file:///x"):
            server.submit(path, name="x").problem(400)
        server.submit("folder", name="../x").problem(400)
        for pattern in ("*.parquet", "u*/outside.parquet", "u*/absent.parquet"):
            assert "there is no input" in server.submit(pattern, name="x").problem(400)
        assert "outside the folders" in server.run_job("folder", name="x")["error"]
    assert [dataset["name"] for dataset in bluerank.json("info")["datasets"]] == ["outside"]
    new = set(files_under(bluerank.folder)) - set(before)
    assert all(name.startswith(("store/.bluerank-jobs/", "server-")) for name in new)


def test_no_file_that_an_input_refers_to_lies_outside(bluerank):
    root = bluerank.folder / "root"
    root.mkdir()
    for folder in (bluerank.folder, root):
        bluerank.run("generate", "sinc", "--points=9", "-o", folder / "step.vtp")
        with h5py.File(folder / "data.h5", "w") as file:
            file["position"] = [[0.0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 9, 9]]

    def refer_to(prefix):
        entry = f'<DataSet timestep="0" file="{prefix}step.vtp"/>'
        text = f'<VTKFile type="Collection"><Collection>{entry}</Collection></VTKFile>'
        (root / "series.pvd").write_text(text)
        with h5py.File(root / "linked.h5", "w") as file:
            file["position"] = h5py.ExternalLink(f"{prefix}data.h5", "/position")

    with Server(bluerank, "--sources", root) as server:
        for name in ("series.pvd", "linked.h5"):
            for prefix in ("../", f"{bluerank.folder}/"):
                refer_to(prefix)
                for input in (name, server.upload(root / name)):
                    assert "outside the folders" in server.run_job(input)["error"]
            refer_to("")
            assert server.run_job(name)["state"] == "succeeded"
        uploads = [server.upload(root / name) for name in ("series.pvd", "step.vtp")]
        assert server.run_job(*uploads, name="sent")["state"] == "succeeded"
        assert len(server.get("/v1/datasets/sent").json()["steps"]) == 1
