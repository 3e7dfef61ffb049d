"""Answering challenges for the password (RFC 3261, 22)."""

from aiosipua import SipDigestAuth, SipRequest
from aiosipua.auth import build_credentials
from aiosipua.headers import AuthChallenge, parse_auth, stringify_auth

from tsc.gateways.sip.signalling.messages import Received
from tsc.model.tables import keep_newest

MAX_CHALLENGES = 5  # for one request: two proxies and a server, and a stale nonce or two
_MOST_REALMS, _MOST_NONCES = 4, 64
ANSWERS = {"WWW-Authenticate": "Authorization", "Proxy-Authenticate": "Proxy-Authorization"}


class NonceCounts:
    """How often each nonce has been used. A server takes a count that does not rise for a replay."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}  # the latest comes last

    def next(self, nonce: str) -> int:
        count = self._counts[nonce] = self._counts.pop(nonce, 0) + 1
        keep_newest(self._counts, _MOST_NONCES)
        return count


class Digest:
    """The challenges that one request has met. Each try answers all of them afresh."""

    def __init__(self, account: SipDigestAuth | None, counts: NonceCounts) -> None:
        self._account, self._counts = account, counts
        self._challenges: dict[tuple[str, str], AuthChallenge] = {}  # by the answer's header, and the realm
        self._latest: set[tuple[str, str]] = set()

    def take(self, response: Received) -> bool:
        """Whether the response is a challenge that is worth another try."""
        if self._account is None or response.status not in (401, 407):
            return False
        asked: dict[tuple[str, str], AuthChallenge] = {}
        for header, answer in ANSWERS.items():
            for written in map(parse_auth, response.message.get_header_values(header)):
                challenge = AuthChallenge(written.scheme, {key.lower(): value for key, value in written.params.items()})
                if build_credentials(self._account, challenge, "", ""):  # the first that we can answer (RFC 8760, 2.4)
                    asked.setdefault((answer, challenge.params.get("realm", "")), challenge)
        # A realm that asks twice running has refused the password, and another try would only get the site banned.
        refused = any(asked[key].params.get("stale", "").lower() != "true" for key in self._latest.intersection(asked))
        self._challenges |= asked
        self._latest = set(asked)
        return bool(asked) and not refused and len(self._challenges) <= _MOST_REALMS

    def sign(self, request: SipRequest) -> None:
        for (header, _), challenge in self._challenges.items():
            assert self._account
            count = self._counts.next(challenge.params["nonce"])
            if answer := build_credentials(self._account, challenge, request.method, request.uri, nonce_count=count):
                request.add_header(header, stringify_auth(answer))
