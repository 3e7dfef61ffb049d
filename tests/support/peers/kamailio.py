"""Kamailio as a proxy and registrar between the site and baresip. Use it within `run_isolated`.

It asks the site for its password, and refuses a nonce count that does not rise. It records its route, but not for a
called number that begins with 0. As in its own example configuration, it refuses a request within a call whose route
it did not record.
"""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from string import Template

from tests.support.programs import require

PROXY, SITE, PASSWORD = "127.0.0.2", "127.0.0.3", "open sesame"
PORTS = {"udp": 15090, "tcp": 15090, "tls": 15091}


class _Template(Template):
    delimiter = "%"


_CONFIGURATION = _Template("""#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
enable_tls=yes
listen=udp:%proxy:%udp
listen=tcp:%proxy:%tcp
listen=tls:%proxy:%tls
alias="pbx.test"
loadmodule "tls.so"
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "rr.so"
loadmodule "siputils.so"
loadmodule "textops.so"
loadmodule "auth.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
modparam("tls", "certificate", "%certificate")
modparam("tls", "private_key", "%certificate")
modparam("tls", "tls_method", "TLSv1.2+")
modparam("tls", "low_mem_threshold1", 0)
modparam("tls", "low_mem_threshold2", 0)
modparam("auth", "nonce_count", 1)
modparam("auth", "qop", "auth")

request_route {
    if (is_method("CANCEL")) {
        if (t_check_trans()) t_relay();
        exit;
    }
    if (has_totag()) {
        if (loose_route() || (is_method("ACK") && t_check_trans())) t_relay();
        else if (!is_method("ACK")) sl_send_reply("404", "Not here");
        exit;
    }
    if (is_method("OPTIONS")) {
        sl_send_reply("200", "OK");
        exit;
    }
    if (t_check_trans()) exit;
    if (src_ip == %site && !pv_auth_check("pbx.test", "%password", "0", "0")) {
        auth_challenge("pbx.test", "1");
        exit;
    }
    if (is_method("REGISTER")) {
        save("location");
        exit;
    }
    remove_hf("Route");
    if (!($rU =~ "^0")) record_route();
    if (src_ip == %site) {
        consume_credentials();
        $ru = "%phone";
    } else {
        $ru = "sip:radio@pbx.test";
        if (!lookup("location")) {
            sl_send_reply("480", "Not registered");
            exit;
        }
    }
    t_relay();
}
""")


def require_kamailio():
    if not any(Path("/usr/lib").glob("*/kamailio/modules/tls.so")):
        require("kamailio's TLS module", "kamailio-tls-modules")
    return require("kamailio", "kamailio")


class Kamailio:
    def __init__(self, folder, phone):
        self._folder, self._phone, self._process = folder, phone, None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self, certificate):
        folder = self._folder
        certificate.private_key_and_cert_chain_pem.write_to_path(folder / "proxy.pem")
        names = {"proxy": PROXY, "site": SITE, "password": PASSWORD, "certificate": folder / "proxy.pem"}
        (folder / "kamailio.cfg").write_text(_CONFIGURATION.substitute(names | PORTS, phone=self._phone))
        command = [require_kamailio(), "-f", folder / "kamailio.cfg", "-DD", "-E", "-Y", folder, "-m", "64", "-M", "8"]
        with (folder / "kamailio.log").open("a") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def kill(self):
        """With its children, as a power cut would."""
        if process := self._process:
            self._process = None
            process.send_signal(signal.SIGSTOP)
            with suppress(FileNotFoundError):
                for child in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split():
                    os.kill(int(child), signal.SIGKILL)
            process.kill()
            process.wait()
