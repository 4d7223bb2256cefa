"""The two machines of the trial: a container, which is quick, and an emulated PC, whose power can be cut.

This process must be in a network namespace of its own. It plays the rest of the site's network.
"""

import contextlib
import os
import select
import shlex
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

PATIENCE = 600
"""Seconds for any one step, enough for an emulated processor on a busy machine."""
_END = "--- the command has ended with"
_SHELL_UNIT = """\
[Service]
ExecStart=/bin/sh -c 'exec bash <>/dev/virtio-ports/shell >&0'
Restart=always
RestartSec=3
[Install]
WantedBy=multi-user.target
"""


def wait_for(what: str, condition: Callable[[], object]) -> float:
    """Return how many seconds it took."""
    begun = time.monotonic()
    while not condition():
        assert time.monotonic() < begun + PATIENCE, f"waited in vain for {what}"
        time.sleep(1)
    return time.monotonic() - begun


class Machine:
    """A booted system, reached through a root shell."""

    def __init__(self, address: str, to_shell: int, from_shell: int) -> None:
        self.address = address
        """Where its port 1883 is reached from here."""
        self._to_shell, self._from_shell = to_shell, from_shell

    def attempt(self, command: str) -> tuple[int, str]:
        """Return the command's exit status and all that it printed."""
        line = f"bash -ec {shlex.quote(command)} </dev/null 2>&1; echo {_END} $?.\n"
        os.write(self._to_shell, line.encode())
        text = ""
        while _END not in text or not text.endswith(".\n"):
            assert select.select([self._from_shell], [], [], PATIENCE)[0], f"no end to {command}:\n{text}"
            data = os.read(self._from_shell, 2**16)
            assert data, f"the machine is gone, in {command}:\n{text}"
            text += data.decode(errors="replace")
        output, _, status = text.rpartition(_END)
        return int(status.strip(" .\n")), output.strip()

    def run(self, command: str) -> str:
        """Return what the command printed. It must succeed."""
        status, output = self.attempt(command)
        assert status == 0, f"{command} ended with {status}:\n{output}"
        return output

    def as_user(self, command: str, typed: str = "") -> tuple[int, str]:
        """Run a command as the Pi's user, in the copy of the repository, and type `typed` into it."""
        inside = shlex.quote(f"cd sunahead && {command}")
        return self.attempt(f"printf {shlex.quote(typed)} | runuser --login pi --command {inside}")

    def write(self, path: str, text: str) -> None:
        self.run(f"mkdir -p $(dirname {path}); printf %s {shlex.quote(text)} >{path}")


@contextlib.contextmanager
def container(root: Path) -> Iterator[Machine]:
    """Boot `root` under systemd-nspawn, with a cable to this namespace, and shut it down in good order."""
    command = ["systemd-nspawn", "--boot", f"--directory={root}", "--machine=sunahead", "--network-veth"]
    command += [
        "--register=no",
        "--keep-unit",
        "--link-journal=no",
        "--resolv-conf=off",
        "--timezone=off",
        "--console=pipe",
    ]
    with _control_group() as join, root.with_suffix(".log").open("ab") as log:
        environment = os.environ | {"SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1"}
        nspawn = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, preexec_fn=join
        )
        try:
            wait_for("systemd in the container", lambda: _init_of(nspawn))
            enter = [
                "nsenter",
                f"--target={_init_of(nspawn)}",
                "--all",
                "env",
                "-i",
                "PATH=/usr/sbin:/usr/bin",
            ]
            with subprocess.Popen([*enter, "bash"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
                machine = Machine("192.0.2.1", shell.stdin.fileno(), shell.stdout.fileno())
                machine.run("ip address add 192.0.2.1/24 dev host0; ip link set host0 up")
                for words in ("address add 192.0.2.2/24 dev ve-sunahead", "link set ve-sunahead up"):
                    subprocess.run(["ip", *words.split()], check=True)
                _await_boot(machine)
                yield machine
        finally:
            nspawn.terminate()  # which asks systemd to power off
            nspawn.wait(PATIENCE)


@contextlib.contextmanager
def emulated_pc(root: Path, disk: Path) -> Iterator[tuple[Machine, Callable[[], None]]]:
    """Boot the disk under qemu, with the kernel in `root`. Yield the machine and what cuts its power."""
    near, far = socket.socketpair()
    options = {
        "-accel": "tcg",
        "-cpu": "Nehalem",
        "-m": "768",
        "-display": "none",
        "-serial": f"file:{disk.with_suffix('.log')}",
        "-kernel": next(root.glob("boot/vmlinuz-*")),
        "-initrd": next(root.glob("boot/initrd.img-*")),
        "-append": "root=/dev/vda rw console=ttyS0 quiet net.ifnames=0 mitigations=off",
        # As slow as a poor SD card, so that a write lasts long enough to be cut.
        "-drive": f"file={disk},format=raw,if=virtio,throttling.iops-write=25",
        "-nic": "user,model=virtio-net-pci,restrict=on,hostfwd=tcp:127.0.0.1:1883-:1883",
        "-chardev": f"socket,id=shell,fd={far.fileno()}",
    }
    command = [
        "qemu-system-x86_64",
        "-nodefaults",
        *(str(word) for pair in options.items() for word in pair),
    ]
    command += ["-device", "virtio-serial", "-device", "virtserialport,chardev=shell,name=shell"]
    with near, far, subprocess.Popen(command, pass_fds=[far.fileno()]) as qemu:
        try:
            machine = Machine("127.0.0.1", near.fileno(), near.fileno())
            machine.run("ip address add 10.0.2.15/24 dev eth0; ip link set eth0 up")
            _await_boot(machine)
            yield machine, qemu.kill
        finally:
            qemu.kill()


def make_disk(root: Path, disk: Path) -> None:
    """Copy `root` onto a disk for `emulated_pc`."""
    (root / "etc/systemd/system/shell.service").write_text(_SHELL_UNIT)
    subprocess.run(["systemctl", "--quiet", f"--root={root}", "enable", "shell.service"], check=True)
    disk.unlink(missing_ok=True)
    subprocess.run(["mkfs.ext4", "-q", "-E", "lazy_itable_init=0", "-d", root, disk, "2G"], check=True)


def _await_boot(machine: Machine) -> None:
    states = ("running", "degraded")
    wait_for("the boot", lambda: machine.attempt("systemctl is-system-running --wait")[1].endswith(states))
    assert machine.run("cat /proc/1/comm") == "systemd"


def _init_of(nspawn: subprocess.Popen[bytes]) -> int | None:
    assert nspawn.poll() is None, "systemd-nspawn has ended: see its log beside the machine's folder"
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for child in Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split():
            if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                return int(child)
    return None


@contextlib.contextmanager
def _control_group() -> Iterator[Callable[[], None]]:
    """Make a control group for the container, and yield what moves a process into it.

    systemd-nspawn would ask the host's systemd for one, and the host need not have any.
    """
    top = Path("/sys/fs/cgroup")
    hierarchies = [top / "unified", top / "systemd"] if (top / "unified").is_dir() else [top]
    groups = [hierarchy / f"sunahead-trial-{os.getpid()}" for hierarchy in hierarchies]

    def join() -> None:
        for group in groups:
            (group / "cgroup.procs").write_text("0")

    for group in groups:
        group.mkdir()
    try:
        yield join
    finally:
        for group in groups:
            for folder, _, _ in os.walk(group, topdown=False):
                Path(folder).rmdir()
