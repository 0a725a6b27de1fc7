"""Keys and certificates, made by openssl for one run of the tests."""
import os
import pathlib
import ssl
import subprocess

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]


class Certificates:
    """The authority "ca" signs all but "stranger". All but "misnamed" name the modem."""

    def __init__(self, folder):
        self.folder = folder
        for authority in "ca", "other-ca":
            self._openssl("req", "-x509", *NEW_KEY, "-subj", f"/CN={authority}", "-days", "2",
                          "-addext", "keyUsage=critical,keyCertSign,cRLSign",
                          "-keyout", self.key(authority), "-out", self.path(authority))
        self.issue("modem")
        self.issue("router", names="DNS:router.example")
        self.issue("misnamed", names="DNS:radio.example")
        self.issue("expired", days_ago=3)
        self.issue("stranger", authority="other-ca")

    def _openssl(self, *arguments, feed=None, days_ago=0):
        environment = dict(os.environ)
        if days_ago:  # OpenSSL 3.0 takes no dates, and 3.5 no negative number of days
            [library] = pathlib.Path("/usr/lib").glob("*/faketime/libfaketime.so.1")
            environment.update(LD_PRELOAD=str(library), FAKETIME=f"-{days_ago}d")
        return subprocess.run(["openssl", *arguments], input=feed, capture_output=True,
                              check=True, env=environment).stdout

    def issue(self, name, names="IP:192.0.2.2,IP:192.0.2.3", days_ago=0, authority="ca"):
        request = self._openssl("req", "-new", *NEW_KEY, "-subj", f"/CN={name}", "-keyout",
                                self.key(name), "-addext", f"subjectAltName={names}")
        self._sign(name, request, authority, days_ago)

    def _sign(self, name, request, authority, days_ago):
        self._openssl("x509", "-req", "-CA", self.path(authority), "-CAkey", self.key(authority),
                      "-days", "2", "-copy_extensions", "copy", "-out", self.path(name),
                      feed=request, days_ago=days_ago)

    def issue_authority(self, name, by, days_ago=0):
        request = self._openssl("req", "-new", *NEW_KEY, "-subj", f"/CN={name}", "-keyout",
                                self.key(name), "-addext", "basicConstraints=critical,CA:TRUE",
                                "-addext", "keyUsage=critical,keyCertSign,cRLSign")
        self._sign(name, request, by, days_ago)

    def list_revoked(self, name, authority, *revoked, days_ago=0, extension=""):
        """Writes a CRL, which lasts two days."""
        index, config = self.folder / f"{name}.index", self.folder / f"{name}.cnf"
        index.write_text("")
        config.write_text(f"[ca]\ndefault_ca=a\n[a]\ndatabase={index}\ndefault_md=sha256\n"
                          f"unique_subject=no\ncrl_extensions=e\n[e]\n{extension}\n")
        command = ["ca", "-config", config, "-cert", self.path(authority),
                   "-keyfile", self.key(authority)]
        for certificate in revoked:
            self._openssl(*command, "-revoke", self.path(certificate))
        self._openssl(*command, "-gencrl", "-crldays", "2", "-out", self.path(name),
                      days_ago=days_ago)

    def join(self, path, *names):
        path.write_text("".join(pathlib.Path(self.path(name)).read_text() for name in names))
        return path

    def path(self, name):
        return str(self.folder / f"{name}.pem")

    def key(self, name):
        return str(self.folder / f"{name}.key")

    def server(self, name="modem", version=None, demand_certificate=False):
        """A context for Modem's `tls`."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.path(name), self.key(name))
        if version:
            context.minimum_version = context.maximum_version = version
        if demand_certificate:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.path("ca"))
        return context
