"""What the trial does in its machines. `./run` prepares a fresh system and calls this.

The commands of the install page are read from the page itself, so the two cannot drift apart.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from deploy.trial.machines import Machine, container, emulated_pc, make_disk, wait_for
from sunahead_agent.model.folder import STARTER
from sunahead_agent.times import format_time, parse_time
from sunahead_trainer.remote.keys import write_pair

CHECKOUT = Path(__file__).parents[2]
RELEASE = "b65914b"
MODEL = CHECKOUT / "tests/release/fixtures/models/default"
"""The first release trained this model, for the page's example site."""
PASSWORD = "open sesame"
UNIT = "sunahead-agent"
NOON = parse_time("2024-06-01T11:00:00Z")
FAILS_AFTER_A_SAVE = """
def run(self):
    self._agent.on_message(Message("sunahead/barn/sensors", b'{"time": "2024-06-01T13:00:00Z", "ghi": 1}'))
    self._agent.stop()
    raise SystemExit(1)
Service.run = run
"""
"""Added to loop.py, this makes a version that writes to the store and is then never ready."""


def shown(text: str) -> None:
    print(f"  {text}", flush=True)


def from_the_page(heading: str, language: str) -> str:
    page = (CHECKOUT / "docs/install.md").read_text()
    return re.search(rf"^## {heading}\n.*?^```{language}\n(.*?)^```", page, re.S | re.M)[1]


def follow(machine: Machine, heading: str) -> str:
    """Type the commands under a heading of the install page, and return all that they printed."""
    printed = []
    for command in from_the_page(heading, "sh").splitlines():
        status, output = machine.as_user(command, f"{PASSWORD}\n" * 2 if "passwd" in command else "y\n")
        assert status == 0, f"{command} ended with {status}:\n{output[-2000:]}"
        printed.append(output)
    return "\n".join(printed)


class Trial:
    """One controller, from its first boot on. Each part leaves the agent installed and running."""

    def __init__(self, fresh: Path) -> None:
        self.fresh = fresh
        self.root, self.here = (fresh.with_name(f"{fresh.name}-{name}") for name in ("pi", "engineer"))
        self.machine: Machine

    def install(self) -> None:
        self._lay_out()
        with self._booted() as pi:
            shown(pi.run("systemctl --version | head -n 1"))
            follow(pi, "The broker")
            shown(pi.run("dpkg-query --show mosquitto"))
            pi.write("/home/pi/sunahead/site.toml", from_the_page("The agent", "toml"))
            pi.write("/home/pi/sunahead/password", f"{PASSWORD}\n")
            with self._inverter():
                printed = follow(pi, "The agent")
                assert "tele/roof/SENSOR" in printed and "The first reading has come" in printed, printed
                wait_for("the first forecast", lambda: "The first forecast of power" in self._log())
            assert self._retained("health")["sensors"]["power"] < 120
            shown("The page's commands lead to a forecast from an inverter in another network namespace.")
            for login in ([], ["-u", "inverter", "-P", "wrong"]):
                assert self._client("pub", *login, "-t", "a", "-m", "b", user=None).returncode
            assert self._client("pub", "-q", "1", "-t", "a", "-s", text="x" * (2**20 + 1)).returncode
            shown("The broker refuses no password, a wrong one, and a message over 1 MiB.")

    def service(self) -> None:
        with self._booted() as pi:
            self._await_online()
            shown("After a reboot the agent is online by itself.")
            self._sandbox(pi)
            shown(f"After a kill it is back in {self._comes_back('kill -KILL'):.0f} s.")
            seconds = self._comes_back("kill -STOP")
            assert "Watchdog timeout" in self._log()
            shown(f"When it hangs, the watchdog has it back in {seconds:.0f} s.")
            pi.run("sed -i s/latitude/lattitude/ /etc/sunahead/site.toml")
            assert pi.attempt(f"systemctl restart {UNIT}")[0]
            time.sleep(15)
            assert (self._unit("ActiveState"), self._unit("ExecMainStatus")) == ("failed", "2")
            pi.run(f"sed -i s/lattitude/latitude/ /etc/sunahead/site.toml; systemctl restart {UNIT}")
            shown("A wrong setting ends it with status 2, and it is not restarted.")

    def upgrade(self) -> None:
        with self._booted() as pi:
            self._installer("--uninstall")
            pi.run(
                "test -f /etc/sunahead/site.toml -a -f /var/lib/sunahead/barn.sqlite -a ! -e /opt/sunahead"
            )
            self._installer("--uninstall --purge")
            pi.run('test ! -e /etc/sunahead -a ! -e /var/lib/sunahead -a -z "$(getent passwd sunahead)"')
            shown("Removal keeps the settings and the state, and --purge deletes them.")

            self._installer("--site replay.toml", source="../released")
            self._await_online()
            self._sunahead("push", MODEL)
            for minute in range(0, 60, 10):
                self._answered(NOON + 60 * minute)
            model, readings = self._retained("health")["model"], self._pulled()

            def assert_all_is_there(release: bool) -> None:
                self._await_online()
                health = self._retained("health")
                assert ("sent" not in health) == release, "the wrong version runs"
                assert (health["model"], health["store"]["set_aside"]) == (model, None), health
                assert self._pulled()["power"].dropna().to_dict() == readings["power"].to_dict()
                assert len(pi.run("ls -d /opt/sunahead/release-*").split()) == 1

            pi.write("/home/pi/sunahead/bad.toml", "[site]\nid = 1\n")
            self._installer("--site bad.toml", status=2)
            self._installer("", source="../failing", status=1)
            assert_all_is_there(release=True)
            assert "ghi" in self._pulled(), "the failing version has not written to the store"
            shown(f"A version that writes the store and then fails gives way to {RELEASE}, which runs on it.")
            self._installer("--wheels /wheels", status=2)
            self._installer("--wheels wheels")
            assert_all_is_there(release=False)
            assert self._retained("health")["updates"]["probation"]
            shown(f"An upgrade from {RELEASE}, from wheels, keeps the readings, the model and its probation.")

    def sites(self) -> None:
        with self._booted() as pi:
            make = "req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext subjectAltName=IP:192.0.2.1"
            folder = self.root / "home/pi/sunahead"
            command = ["openssl", *make.split(), "-keyout", "broker.key", "-out", "broker.crt"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            follow(pi, "A broker for several sites")
            self._await_online(user="desk", more=("-p", "8883", "--cafile", str(folder / "broker.crt")))
            assert self._client("pub", "-t", "a", "-m", "b").returncode
            shown(
                "The broker for several sites serves TLS to the network, and 1883 to its own machine alone."
            )
            follow(pi, "The broker")

    def power(self) -> None:
        """This part needs a machine with a kernel of its own, and the state that `upgrade` leaves."""
        disk = self.root.with_suffix(".disk")
        make_disk(self.root, disk)
        with emulated_pc(self.root, disk) as (self.machine, cut):
            self._await_online()
            before = self._retained("health")["model"]
            answered: list[float] = []
            feeder = threading.Thread(target=self._feed, args=(NOON + 3 * 3600, answered), daemon=True)
            feeder.start()
            wait_for("some forecasts", lambda: len(answered) >= 10)
            self._await_a_sync()
            cut()
            feeder.join()
        with emulated_pc(self.root, disk) as (self.machine, cut):
            self._assert_whole(answered, before)
            shown(f"The power is cut while the store syncs. All {len(answered)} answered readings are there.")
            with self._start_sunahead("push", STARTER) as push:
                try:
                    self._await_a_sync("[ -e /var/lib/sunahead/models/barn/draft ]")
                    cut()
                finally:
                    push.kill()
        with emulated_pc(self.root, disk) as (self.machine, cut):
            self._assert_whole(answered, before)
            self._sunahead("push", STARTER)
            shown("The power is cut while a pushed model syncs. The old one runs, and a new push works.")
            self._memory_cap(self.machine)
            self._clock(self.machine)

    def _lay_out(self) -> None:
        """Make a fresh controller, with a user who has three versions of the source."""
        for folder in (self.root, self.here):
            shutil.rmtree(folder, ignore_errors=True)
        subprocess.run(["cp", "--archive", self.fresh, self.root], check=True)
        subprocess.run(
            ["chroot", self.root, "useradd", "--create-home", "--shell=/bin/bash", "pi"], check=True
        )
        (self.root / "etc/sudoers.d/pi").write_text("pi ALL=(ALL) NOPASSWD: ALL\nDefaults !fqdn\n")
        (self.root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        (self.root / "etc/hostname").write_text("localhost\n")
        (self.root / "etc/hosts").write_text("127.0.0.1 localhost\n")
        (self.root / "etc/resolv.conf").write_text("")
        home = self.root / "home/pi"
        git = ["git", "-c", "safe.directory=*", "-C", CHECKOUT]
        paths = ["agent", "trainer", "deploy", "pyproject.toml", "README.md", "LICENSE"]
        (home / "released").mkdir()
        archive = subprocess.run([*git, "archive", RELEASE, *paths], check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", home / "released"], input=archive, check=True)
        for name in ("sunahead", "failing"):
            (home / name).mkdir()
            subprocess.run(["cp", "--archive", *paths, home / name], cwd=CHECKOUT, check=True)
        with (home / "failing/agent/sunahead_agent/service/loop.py").open("a") as file:
            file.write(FAILS_AFTER_A_SAVE)
        shutil.copytree(self.root / "wheels", home / "sunahead/wheels")
        build = ["-m", "hatchling", "build", "--target=wheel", f"--directory={home}/sunahead/wheels"]
        subprocess.run([sys.executable, *build], cwd=CHECKOUT, check=True, capture_output=True)
        write_pair(self.here / "fleet.key", home / "sunahead/fleet.pub")
        (self.here / "password").write_text(PASSWORD)
        site = from_the_page("The agent", "toml").partition("[[sensors]]")[0]
        replay = '[agent]\nclock = "messages"\n[updates]\npublic_keys = ["fleet.pub"]\n'
        (home / "sunahead/replay.toml").write_text(site + replay)

    @contextlib.contextmanager
    def _booted(self) -> Iterator[Machine]:
        with container(self.root) as self.machine:
            try:
                yield self.machine
            except AssertionError:
                print(
                    self.machine.attempt("journalctl --lines 20 --unit sunahead-agent --unit mosquitto")[1],
                    file=sys.stderr,
                )
                raise

    def _sandbox(self, pi: Machine) -> None:
        process = self._unit("MainPID")
        status = dict(re.findall(r"(\w+):\s+(\S+)", pi.run(f"cat /proc/{process}/status")))
        assert (int(status["CapBnd"], 16), status["NoNewPrivs"], status["Seccomp"]) == (0, "1", "2"), status
        assert status["Uid"] == pi.run("id -u sunahead")
        inside = f"nsenter --target {process} --mount"  # as root, whom only the sandbox can stop
        for folder in ("/etc/sunahead", "/opt/sunahead", "/var/lib", "/usr"):
            assert "Read-only" in pi.attempt(f"{inside} touch {folder}/written")[1], folder
        pi.run(f"{inside} touch /var/lib/sunahead/written /tmp/written; test ! -e /tmp/written")
        assert not pi.run(f"{inside} ls /home")
        shown("It has no capabilities, a filter on its calls and no /home, and writes to its state alone.")

    def _memory_cap(self, pi: Machine) -> None:
        group = f"/sys/fs/cgroup/system.slice/{UNIT}.service"
        assert pi.run(f"cat {group}/memory.max") == str(256 * 2**20)
        hog = f"echo $$ >{group}/cgroup.procs; exec dd if=/dev/zero of=/dev/null bs=400M count=1"
        self._comes_back(f"sh -c '{hog}' || true #")
        assert "oom-kill" in self._log()
        shown("When its control group asks for 400 MB, the cap ends it and it is restarted.")

    def _clock(self, pi: Machine) -> None:
        pi.run(f"sed -i /^clock/d /etc/sunahead/site.toml; date --set '-3 hours'; systemctl restart {UNIT}")
        flag = "clock:unsynchronised"
        wait_for(flag, lambda: flag in self._retained("forecast/power")["flags"])
        pi.run("date --set @$(cat /sys/class/rtc/rtc0/since_epoch)")
        wait_for("the flag's end", lambda: flag not in self._retained("forecast/power")["flags"])
        shown(f"With no NTP and a clock 3 hours slow it flags {flag}, until the real-time clock sets it.")

    def _await_a_sync(self, condition: str = "true") -> None:
        """Return while the agent waits for the disk, and the shell's `condition` holds."""
        # On x86-64, calls 74 and 75 are fsync and fdatasync. The loop starts no process, so as to be quick.
        in_a_sync = f"read call _ </proc/{self._unit('MainPID')}/syscall; [[ $call == 7[45] ]]"
        pause = "read -t 0.01 -u 9 || true"
        self.machine.run(
            f"mkfifo /run/pause; until {in_a_sync} && {condition}; do {pause}; done 9<>/run/pause"
        )

    def _feed(self, start: float, answered: list[float]) -> None:
        """Send readings until the machine is gone. At ten minutes apart, each is saved before its answer."""
        with contextlib.suppress(AssertionError):
            for stamp in range(int(start), int(start) + 86_400, 600):
                self._answered(stamp)
                answered.append(stamp)

    def _assert_whole(self, answered: list[float], model: str) -> None:
        self._await_online()
        health = self._retained("health")
        assert health["model"] == model and not health["errors"], health
        assert not (
            health["store"]["set_aside"] or health["store"]["error"] or health["updates"]["set_aside"]
        )
        assert "recovering journal" in self.machine.attempt("cat /run/initramfs/fsck.log")[
            1
        ] or "recovery complete" in self.machine.run("dmesg")
        stored = {stamp.timestamp() for stamp in self._pulled()["power"].dropna().index}
        assert stored >= set(answered), sorted(set(answered) - stored)

    def _installer(self, arguments: str, source: str = ".", status: int = 0) -> None:
        ended, output = self.machine.as_user(f"sudo {source}/deploy/install.sh {arguments}")
        assert ended == status, f"install.sh {arguments} ended with {ended}:\n{output}"

    def _unit(self, key: str) -> str:
        return self.machine.run(f"systemctl show -P {key} {UNIT}")

    def _log(self) -> str:
        return self.machine.run(f"journalctl --boot --unit {UNIT}")

    def _comes_back(self, harm: str) -> float:
        """Run a command on the agent's process, and return the seconds until another one is ready."""
        process = self._unit("MainPID")
        self.machine.run(f"{harm} {process}")
        seconds = wait_for(
            "a restart",
            lambda: self._unit("MainPID") not in (process, "0") and self._unit("ActiveState") == "active",
        )
        self._await_online()
        return seconds

    def _client(
        self, kind: str, *arguments: str, user: str | None = "inverter", text: str = ""
    ) -> subprocess.CompletedProcess[str]:
        login = ["-u", user, "-P", PASSWORD] if user else []
        command = ["timeout", "30", f"mosquitto_{kind}", "-h", self.machine.address, *login, *arguments]
        return subprocess.run(command, input=text, capture_output=True, text=True)

    def _retained(self, name: str) -> Any:
        heard = self._client("sub", "-t", f"sunahead/barn/{name}", "-C", "1")
        assert heard.returncode == 0, heard.stderr
        return json.loads(heard.stdout)

    def _await_online(self, user: str = "inverter", more: tuple[str, ...] = ()) -> None:
        """The broker may hold a stale word from before a power cut, so its log must agree."""
        since = f"journalctl _SYSTEMD_INVOCATION_ID=$(systemctl show -P InvocationID {UNIT})"
        wait_for("a connection", lambda: "Connected to" in self.machine.run(since))
        status = ("-t", "sunahead/barn/status", "-C", "1", *more)
        wait_for("the status", lambda: self._client("sub", *status, user=user).stdout == "online\n")
        time.sleep(1)  # for the health message, which follows it

    def _answered(self, stamp: float) -> None:
        reading = json.dumps({"time": format_time(stamp), "power": 100 + stamp // 600 % 97})
        assert not self._client("pub", "-q", "1", "-t", "sunahead/barn/sensors", "-m", reading).returncode
        while self._retained("forecast/power")["issued"] != format_time(stamp):
            time.sleep(0.1)

    @contextlib.contextmanager
    def _inverter(self) -> Iterator[None]:
        """Publish as a Tasmota meter does, every two seconds."""
        message = [
            "-t",
            "tele/roof/SENSOR",
            "-m",
            '{"ENERGY": {"Power": 0}}',
            "--repeat",
            "300",
            "--repeat-delay",
            "2",
        ]
        login = ["-h", self.machine.address, "-u", "inverter", "-P", PASSWORD]
        with subprocess.Popen(["mosquitto_pub", *login, *message]) as inverter:
            try:
                yield
            finally:
                inverter.terminate()

    def _start_sunahead(self, *arguments: object) -> subprocess.Popen[str]:
        mqtt = f'[mqtt]\nhost = "{self.machine.address}"'
        (self.here / "site.toml").write_text(from_the_page("The agent", "toml").replace("[mqtt]", mqtt))
        command = [sys.executable, "-m", "sunahead_trainer", *map(str, arguments)]
        command += ["--key=fleet.key", "--timeout=120"]
        return subprocess.Popen(
            command, cwd=self.here, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def _sunahead(self, *arguments: object) -> None:
        command = self._start_sunahead(*arguments)
        output, _ = command.communicate()
        assert command.returncode == 0, output

    def _pulled(self) -> pd.DataFrame:
        self._sunahead("pull", "--out", "pulled.csv")
        return pd.read_csv(self.here / "pulled.csv", index_col="time", parse_dates=True)


def main(fresh: str, *parts: str) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    trial = Trial(Path(fresh))
    known = {
        part.__name__: part
        for part in (trial.install, trial.service, trial.upgrade, trial.sites, trial.power)
    }
    if unknown := set(parts) - known.keys():
        sys.exit(f"{min(unknown)} is not a part of the trial. They are {', '.join(known)}.")
    for name in parts or known:
        print(name, flush=True)
        known[name]()
    print("The trial has passed.")


if __name__ == "__main__":
    main(*sys.argv[1:])
