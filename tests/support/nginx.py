"""A real nginx in front of a server."""

import shutil
import subprocess

from support.paths import ROOT
from support.server import Server
from support.waiting import eventually, free_port, is_listening

PREFIX = "/points"
SHIPPED_CONFIG = (ROOT / "docker/nginx.conf").read_text()
# A cache, and otherwise nginx's defaults, with which it speaks HTTP/1.0 to the server.
DEFAULT_CONFIG = """
proxy_cache_path /var/cache/nginx-bluerank keys_zone=bluerank:1m;
server {
    listen 8080;
    location /points/ { proxy_pass http://127.0.0.1:7700/; proxy_cache bluerank; }
}
"""


class Nginx(Server):
    """Has the HTTP methods of `Server`, for paths under `PREFIX`, until the `with` ends."""

    def __init__(self, folder, upstream, config):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}{PREFIX}"
        self.tls = None
        self.log_path = folder / "nginx.log"
        config = (
            config.replace("listen 8080", f"listen {self.address}")
            .replace("127.0.0.1:7700", upstream.address)
            .replace("/var/cache/nginx-bluerank", "nginx-cache")
        )
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = "".join(f"{kind}_temp_path nginx-{kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ access_log off; {temporary}\n{config}}}"
        )
        program = shutil.which("nginx") or "/usr/sbin/nginx"
        command = [program, "-p", folder, "-c", "nginx.conf", "-e", self.log_path]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)
        eventually(lambda: self.process.poll() is not None or is_listening(self.port))
        assert self.process.poll() is None, self.log()

    def open(self, path, *args, **options):
        return super().open(PREFIX + path, *args, **options)
