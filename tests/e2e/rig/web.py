"""HTTP requests from inside the router's namespace."""
import contextlib
import http.client

from .waiting import PATIENCE_S, until


def fetch(rig, path, method="GET", host="127.0.0.1", port=9854, **request):
    with contextlib.closing(http.client.HTTPConnection(host, port, timeout=PATIENCE_S)) as client:
        with rig.router.entered():
            client.connect()
        client.request(method, path, **request)
        response = client.getresponse()
        return response.status, response.read().decode()


def fetch_when_served(rig, *arguments, **options):
    def attempt():
        with contextlib.suppress(ConnectionError):
            return fetch(rig, *arguments, **options)
    return until(attempt, "an answer")
