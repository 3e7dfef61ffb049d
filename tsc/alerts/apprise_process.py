"""Sends messages through Apprise, in a process of its own.

Loading Apprise takes a second of the interpreter and tens of megabytes, which the daemon cannot spare. Standard input
has a JSON object of jobs by recipient. As each ends, a line `[recipient, fault or null]` goes to standard output.
"""

import json
import logging
import os
import re
import sys
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote

from radio_io.system.extras import how_to_install

_NICENESS = 2
_MAX_FAULT = 200
_NO_SECRET = 4  # a shorter part of a URL is hidden only where it stands as a word


def without_secrets(text: str, url: str) -> str:
    """Any part of a URL may be a token, even its host, so all parts are hidden."""
    parts = re.findall(r"[^/:@?&=,\s]+", re.sub(r"[?&][^=&]*=", "/", url.partition("://")[2]))
    forms = {form for part in parts for form in (part, unquote(part), quote(unquote(part), safe=""))}
    for form in sorted(forms, key=len, reverse=True):
        pattern = re.escape(form) if len(form) >= _NO_SECRET else rf"(?<!\w){re.escape(form)}(?!\w)"
        text = re.sub(pattern, "***", text, flags=re.IGNORECASE)
    return text


def _load(url: str) -> Any:
    """Apprise, ready to send to `url`, or else the reason why not."""
    try:
        import apprise
    except ImportError:
        return f"Apprise is not installed; {how_to_install('alerts')}"
    sender = apprise.Apprise()
    if len(re.findall(r"(?:^|\s)\w+://", url)) > 1:
        return "its url holds several URLs; give each a recipient of its own"
    if service := apprise.Apprise.instantiate(url):
        sender.add(service)
        return sender
    hint = "; a webhook is written json://HOST/PATH, or jsons:// for HTTPS" if url.lower().startswith("http") else ""
    return f"Apprise does not understand its url{hint}"


def _send(sender: Any, url: str, message: dict[str, str]) -> str | None:
    said: list[str] = []

    def listen(entry: Any, _service: Any) -> None:
        if entry.level not in ("DEBUG", "INFO") or entry.message.startswith("Socket Exception"):
            cause = re.search(r"\[Errno -?\d+\] ([\w ]+)", entry.message)
            said.append(cause[1] if cause else entry.message.removeprefix("Socket Exception: ").rstrip("."))

    if sender.notify(
        message["body"],
        message["title"],
        message["kind"],
        body_format="text",
        log_callback=listen,
        log_level=logging.DEBUG,
    ):
        return None
    return " ".join(without_secrets(": ".join(dict.fromkeys(said)), url).split())[:_MAX_FAULT] or "it was not accepted"


def main() -> None:
    with suppress(OSError):  # a sandbox may forbid it
        os.nice(_NICENESS)
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    results, sys.stdout, writing = sys.stdout, sys.stderr, threading.Lock()

    def report(name: str, fault: str | None) -> None:
        with writing:
            print(json.dumps([name, fault]), file=results, flush=True)

    def send(name: str, sender: Any, job: dict[str, Any]) -> None:
        report(name, _send(sender, job["url"], job["message"]))

    threads = []
    for name, job in json.load(sys.stdin).items():
        sender = _load(job["url"])
        if isinstance(sender, str) or job["message"] is None:
            report(name, sender if isinstance(sender, str) else None)
        else:
            threads.append(threading.Thread(target=send, args=(name, sender, job)))
            threads[-1].start()
    for thread in threads:
        thread.join()


if __name__ == "__main__":
    main()
