"""A guest's whole file system as one archive, made of this machine's files and the build's."""
import functools
import lzma
import pathlib
import re
import stat
import subprocess

from .gateway import BUILD

PARTS = BUILD / "guest"  # filled by tests/e2e/guest-parts
LIBRARIES = pathlib.Path("/usr/lib/x86_64-linux-gnu")
MERGED = "bin", "sbin", "lib", "lib64"  # each is a link into /usr


def kernel():
    return next(PARTS.glob("linux/boot/vmlinuz-*"))


@functools.cache
def _module_files():
    return {path.name.split(".")[0].replace("-", "_"): path
            for path in (PARTS / "linux").rglob("*.ko*")}


class Initramfs:
    def __init__(self):
        self._entries = {}
        self._programs = []
        for name in MERGED:
            self.directory(f"/usr/{name}")
            self._entries[name] = stat.S_IFLNK | 0o777, f"usr/{name}".encode()

    def _add(self, path, mode, data):
        name = str(path).lstrip("/")
        name = f"usr/{name}" if name.split("/")[0] in MERGED else name
        for parent in reversed(pathlib.PurePath(name).parents[:-1]):
            self._entries.setdefault(str(parent), (stat.S_IFDIR | 0o755, b""))
        self._entries[name] = mode, data

    def directory(self, path):
        self._add(path, stat.S_IFDIR | 0o755, b"")

    def link(self, path, target):
        self._add(path, stat.S_IFLNK | 0o777, str(target).encode())

    def file(self, path, data):
        self._add(path, stat.S_IFREG | 0o755 if data.startswith((b"#!", b"\x7fELF"))
                  else stat.S_IFREG | 0o644, data)

    def copy(self, source, path=None):
        """The libraries of a program come with it."""
        data = pathlib.Path(source).read_bytes()
        self.file(path or source, data)
        if data.startswith(b"\x7fELF"):
            self._programs.append(source)

    def copy_all(self, paths, root="/"):
        """Files and links, which keep their places under `root`. Documents are left out."""
        for source in map(pathlib.Path, paths):
            path = "/" / source.relative_to(root)
            if source.is_dir() or path.is_relative_to("/usr/share"):
                continue
            if source.is_symlink():
                self.link(path, source.readlink())
            elif source.exists():
                self.copy(source, path)

    def module(self, name):
        """Adds a kernel module, and returns the files to load in order: none if it is built in."""
        source = _module_files().get(name.replace("-", "_"))
        if not source:
            return []
        data = source.read_bytes()
        data = lzma.decompress(data) if source.suffix == ".xz" else data
        self.file(f"/modules/{source.name.split('.')[0]}.ko", data)
        needed = re.search(rb"\bdepends=([\w,-]*)\0", data)[1].decode().split(",")
        return [*(path for other in needed for path in self.module(other)),
                f"/modules/{source.name.split('.')[0]}.ko"]

    def dpdk_driver(self, name):
        """The EAL loads every driver that it finds, so the guest has only those it needs."""
        plugins = next(LIBRARIES.glob("dpdk/pmds-*"))
        version = plugins.name.removeprefix("pmds-")
        soname = LIBRARIES / f"librte_{name}.so.{version.split('.')[0]}"
        self.copy(soname)
        self.link(plugins / f"librte_{name}.so.{version}", soname)

    def write(self, path):
        """In cpio's "newc" format."""
        listing = subprocess.run(["ldd", *self._programs], capture_output=True, text=True).stdout
        for library in map(pathlib.Path, set(re.findall(r"\s(/\S+) \(0x", listing))):
            place = library if library.name.startswith("ld-") else LIBRARIES / library.name
            if str(place).lstrip("/") not in self._entries:
                self.file(place, library.read_bytes())
        with open(path, "wb") as archive:
            entries = [*self._entries.items(), ("TRAILER!!!", (0, b""))]
            for inode, (name, (mode, data)) in enumerate(entries):
                name = name.encode() + b"\0"
                fields = inode, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name), 0
                for part in b"070701" + b"".join(b"%08x" % n for n in fields) + name, data:
                    archive.write(part + bytes(-len(part) % 4))
