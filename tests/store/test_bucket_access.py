"""Credentials, endpoints, proxies and TLS for a bucket. Every service is a mock on loopback."""

import json
import ssl

import pytest
from support import s3
from support.tls import make_certificate

NO_KEY = {"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""}
ROLE_CREDENTIALS = {
    "AccessKeyId": s3.ACCESS_KEY,
    "SecretAccessKey": s3.SECRET_KEY,
    "Expiration": "2999-01-01T00:00:00Z",
}


class CredentialsHandler(s3.QuietHandler):
    """Hands out the role's credentials as STS, a container's agent and instance metadata do."""

    def respond(self):
        self.server.log.append(f"{self.path} {self.headers['Authorization']}")
        if "AssumeRoleWithWebIdentity" in self.path:
            text = "".join(
                f"<{key}>{value}</{key}>"
                for key, value in (ROLE_CREDENTIALS | {"SessionToken": "t"}).items()
            )
            for name in ("Credentials", "AssumeRoleWithWebIdentityResult", "Response"):
                text = f"<{name}>{text}</{name}>"
        else:
            text = (
                json.dumps(ROLE_CREDENTIALS | {"Token": "t"})
                if self.path.endswith("/lab")
                else "lab"
            )
        self.send(404 if "absent" in self.path else 200, [], text.encode())

    do_GET = do_PUT = do_POST = respond


@pytest.fixture
def credentials_server(bluerank, bucket):
    bluerank.store = bucket.url
    (bluerank.folder / "token").write_text("proof")
    with s3.LoopbackServer(CredentialsHandler) as credentials_server:
        yield credentials_server


def container_env(url):
    return NO_KEY | {
        "AWS_CONTAINER_CREDENTIALS_FULL_URI": url,
        "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE": "token",
    }


def test_a_profile_gives_the_keys(bluerank, bucket):
    path = bluerank.folder / "credentials"
    keys = f"aws_access_key_id = {s3.ACCESS_KEY}\r\naws_secret_access_key={s3.SECRET_KEY}\r\n"
    path.write_text(f"[default]\naws_access_key_id = a\naws_secret_access_key = b\n[lab]\r\n{keys}")
    env = NO_KEY | {"AWS_SHARED_CREDENTIALS_FILE": str(path), "BLUERANK_STORE": bucket.url}
    assert "403" in bluerank.fail("info", env=env)
    bluerank.run("info", env=env | {"AWS_PROFILE": "lab"})


def test_without_a_key_requests_are_unsigned(bluerank, bucket, credentials_server):
    bucket.proxy.is_public = True
    bluerank.run("info", env=NO_KEY | {"AWS_EC2_METADATA_SERVICE_ENDPOINT": credentials_server.url})
    assert bucket.proxy.log
    assert not credentials_server.log, "AWS_EC2_METADATA_DISABLED is set"


@pytest.mark.parametrize("source", ["web identity", "container", "instance"])
def test_a_role_that_variables_name_gives_the_key(bluerank, bucket, credentials_server, source):
    env = {
        "web identity": {
            "AWS_WEB_IDENTITY_TOKEN_FILE": "token",
            "AWS_ROLE_ARN": "lab",
            "AWS_ENDPOINT_URL_STS": credentials_server.url,
        },
        "container": container_env(f"{credentials_server.url}/lab"),
        "instance": {
            "AWS_EC2_METADATA_SERVICE_ENDPOINT": credentials_server.url,
            "AWS_EC2_METADATA_DISABLED": "",
        },
    }[source]
    bucket.put("a/b", b"")
    bluerank.run("info", env=NO_KEY | env)
    assert len(bucket.proxy.log) > 1
    assert len(credentials_server.log) == (3 if source == "instance" else 1)
    assert source == "instance" or "proof" in credentials_server.log[0]


def test_a_role_that_gives_no_key_is_not_a_missing_dataset(bluerank, bucket, credentials_server):
    message = bluerank.fail("info", "d", env=container_env(f"{credentials_server.url}/absent"))
    assert "no key for the role" in message
    (bluerank.folder / "token").write_text("proof\n")
    assert "line break" in bluerank.fail("info", env=container_env(f"{credentials_server.url}/lab"))
    assert not bucket.proxy.log


def test_a_proxy_is_not_asked_for_loopback(bluerank, credentials_server):
    env = {"NO_PROXY": "", "no_proxy": ""}
    env |= dict.fromkeys(["HTTP_PROXY", "http_proxy", "ALL_PROXY"], credentials_server.url)
    bluerank.run("info", env=env)
    assert not credentials_server.log


def test_a_private_certificate_needs_its_authority(bluerank, bucket):
    chain, key = make_certificate(bluerank.folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(chain, key)
    with s3.S3Proxy(bucket.proxy.store_port, context) as s3_proxy:
        env = {"AWS_ENDPOINT_URL": s3_proxy.url, "BLUERANK_STORE": bucket.url}
        assert "certificate" in bluerank.fail("info", env=env)
        for name in ("SSL_CERT_FILE", "AWS_CA_BUNDLE"):
            bluerank.run("info", env=env | {name: str(chain)})


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("AWS_ENDPOINT_URL", "127.0.0.1:1", "is not like https://"),
        ("AWS_ENDPOINT_URL", "http://127.0.0.1:99999", "is not like https://"),
        ("AWS_REGION", "us\neast", "region"),
        ("AWS_SESSION_TOKEN", "a\nb", "odd characters"),
        ("AWS_ACCESS_KEY_ID", "a\nb", "odd characters"),
        ("AWS_SECRET_ACCESS_KEY", "", "give both"),
        ("AWS_MAX_ATTEMPTS", "many", "whole number"),
        ("AWS_CA_BUNDLE", "absent.pem", "absent.pem"),
    ],
)
def test_a_wrong_setting_is_named(bluerank, bucket, name, value, cause):
    [line] = bluerank.fail("info", "--store", bucket.url, env={name: value}).splitlines()
    assert cause in line
