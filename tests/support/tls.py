"""A TLS certificate for loopback."""

import subprocess


def make_certificate(folder):
    """Writes a self-signed certificate for 127.0.0.1 and its key, and returns their paths."""
    chain = folder / "chain.pem"
    key = folder / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1"
    command += " -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command += " -addext basicConstraints=critical,CA:FALSE"
    subprocess.run(
        [*command.split(), "-out", chain, "-keyout", key], check=True, capture_output=True
    )
    return chain, key
