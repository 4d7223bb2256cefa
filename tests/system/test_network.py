"""The agent's system calls, by strace, so that what its compiled libraries do is seen too."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from sunahead_trainer.embedded_broker import running
from tests import rig
from tests.updates.bench import keyed_site
from tests.weather import BARN, history

TRACES = shutil.which("strace") and not subprocess.run(["strace", "true"], capture_output=True).returncode


@pytest.mark.skipif(not TRACES, reason="strace is not installed, or may not trace here")
def test_the_agent_talks_to_its_broker_alone_and_leaves_no_device_id(tmp_path, port, sunahead, barn_model):
    site_file, trace, home = keyed_site(tmp_path, port=port), tmp_path / "trace", tmp_path / "home"
    home.mkdir()
    tidy = rig.write_tidy(tmp_path / "tidy.csv", history(days=1))
    # The agent gets none of the tests' environment, so it has to switch the runtime's telemetry off itself.
    bare = ["env", "-i", f"HOME={home}", f"PYTHONPATH={os.environ.get('PYTHONPATH', '')}"]
    agent = [*bare, sys.executable, "-m", "sunahead_agent", "run", "--site", str(site_file)]
    strace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=%network,execve", "-o", str(trace)]
    with rig.subscriber(port) as client, running([*strace, *agent]) as tracer:
        try:
            client.expect(BARN.topic("status"), lambda status: status == "online")
            assert (
                sunahead("push", barn_model, "--site", site_file, "--key", tmp_path / "fleet.key").status == 0
            )
            assert sunahead("replay", tidy, "--site", site_file).status == 0
            client.expect(BARN.topic("forecast/power"), lambda each: each["issued"] == "2024-05-02T00:00:00Z")
        finally:
            os.kill(int(trace.read_text().split()[0]), signal.SIGTERM)
        assert tracer.wait(rig.PATIENCE) == 0

    # Port 0 is a socket that asks for any port of its own.
    calls = [
        line for line in trace.read_text().splitlines() if "sa_family=" in line and "htons(0)" not in line
    ]
    assert all('inet_addr("127.0.0.1")' in line for line in calls), calls

    def ports(call):
        return {
            int(number) for line in calls if call in line for number in re.findall(r"htons\((\d+)\)", line)
        }

    # paho wakes its own thread through a pair of sockets on loopback.
    assert ports("connect(") - ports("getsockname") == {port}
    assert not ports("sendto") | ports("sendmsg")
    assert not list(home.iterdir())
