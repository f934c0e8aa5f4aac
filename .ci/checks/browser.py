"""Headless Chromium with the network switched off, driven through its DevTools pipe."""

import base64
import json
import os
import select
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Self

PATIENCE_SECONDS = 90


class Browser:
    """One tab. `problems` collects script errors, console errors and requests for anything but a file."""

    def __init__(self, width: int = 1360, height: int = 850) -> None:
        self.problems: list[str] = []
        self._profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        # Chromium wants the pipe on descriptors 3 and 4. Its sandbox does not start as root, as in a container.
        command = 'exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--hide-scrollbars"]
        flags += ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-lcd-text", "--font-render-hinting=none"]
        flags += ["--remote-debugging-pipe", f"--user-data-dir={self._profile.name}"]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(["sh", "-c", command, "sh", *flags], stdin=pipe, stdout=pipe, bufsize=0)
        self._unread, self._calls = b"", 0
        self._session: dict[str, str] = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ["Runtime", "Log", "Network", "Page"]:
            self.call(f"{domain}.enable")
        self.resize(width, height)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self._process.wait()
        self._profile.cleanup()

    def call(self, method: str, **params: object) -> Any:
        assert self._process.stdin
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (reply := self._receive()).get("id") != self._calls:
            pass
        assert "result" in reply, reply
        return reply["result"]

    def _receive(self) -> Any:
        assert self._process.stdout
        while b"\0" not in self._unread:
            ready, _, _ = select.select([self._process.stdout], [], [], PATIENCE_SECONDS)
            more = os.read(self._process.stdout.fileno(), 1 << 20) if ready else b""
            assert more, "Chromium has stopped answering"
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        match message:
            case {"method": "Runtime.exceptionThrown", "params": details}:
                self.problems.append(json.dumps(details))
            case {"method": "Log.entryAdded", "params": {"entry": {"level": "error", "text": entry}}}:
                self.problems.append(entry)
            case {"method": "Network.requestWillBeSent", "params": {"request": {"url": url}}}:
                self.problems += [] if url.startswith(("file:", "data:")) else [f"requested {url}"]
        return message

    def open(self, path: Path) -> None:
        self.call("Page.navigate", url=path.resolve().as_uri())
        while self._receive().get("method") != "Page.loadEventFired":
            pass

    def evaluate(self, expression: str) -> Any:
        reply = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in reply, (reply, self.problems)
        return reply["result"].get("value")

    def resize(self, width: int, height: int) -> None:
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def screenshot(self, path: Path, whole_page: bool = False) -> None:
        picture = self.call("Page.captureScreenshot", captureBeyondViewport=whole_page)
        path.write_bytes(base64.b64decode(picture["data"]))
