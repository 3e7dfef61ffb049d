"""A DNS server on loopback that knows only what a test tells it."""

import dns.message
import dns.rcode
import dns.rdatatype
import dns.rrset

from tests.support.peers.telephone import HERE, Socket


class DnsServer:
    """`records` maps a name and a type, as in "pbx.test A", to the values. While `failing`, it answers SERVFAIL."""

    def __init__(self, records):
        self.records, self.failing, self.asked = records, False, []
        self._socket = Socket(HERE, self._answer)
        self.place = f"{HERE}:{self._socket.port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def _answer(self, data, source):
        response = dns.message.make_response(dns.message.from_wire(data))
        name, kind = response.question[0].name, dns.rdatatype.to_text(response.question[0].rdtype)
        self.asked.append(f"{name.to_text(True)} {kind}")
        if self.failing:
            response.set_rcode(dns.rcode.SERVFAIL)
        elif values := self.records.get(self.asked[-1]):
            response.answer.append(dns.rrset.from_text(name, 60, "IN", kind, *values))
        else:
            response.set_rcode(dns.rcode.NXDOMAIN)
        self._socket.socket.sendto(response.to_wire(), source)
