"""Archives in an S3-compatible bucket. An object's key follows from its receipt, so nothing else lists them.

Nothing that the bucket says is trusted: an object counts as stored once it has been read back and has the
receipt's SHA-256. botocore blocks, so each call runs in a thread that a slow bucket cannot keep anyone
waiting for.

If an object was overwritten and the bucket keeps versions, the signed version is read. When an archive
expires, every version of its object is deleted.
"""

import asyncio
import base64
import hashlib
import re
import threading
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import inf
from pathlib import Path
from typing import Any, TypeVar

from gateway.audit.archiving.archives import BucketError, is_sound
from gateway.audit.archiving.receipts import ArchiveReceipt, ArchiveStore
from gateway.config.audit import ArchiveBucket

T = TypeVar("T")
Keys = tuple[str | None, str | None]

LAYOUT = "v1"
TIMEOUT = 20.0  # for a call, and for each piece of an object
SLOWEST_UPLOAD = 50_000  # bytes a second
PIECE = 1024**2
MAX_CALLS = 4  # at once
MAX_ABANDONED = 8  # threads that still wait for a reply that nobody wants
REST_AFTER_FAILURE = 1.0  # so that a listing does not wait once for each archive
MAX_VERSIONS = 20
LOCK_OF_ENDLESS = timedelta(days=365)  # for an archive that is kept for ever; each check renews it
MAX_LOCK = timedelta(days=36500)
NOT_THERE = ("404", "NoSuchKey", "NoSuchVersion")
NOT_OFFERED = ("ObjectLockConfigurationNotFoundError", "NotImplemented", "501", "MethodNotAllowed")


class Bucket:
    """An `ArchiveStore` whose methods raise BucketError. A message holds only a reply's code."""

    def __init__(self, settings: ArchiveBucket, keys: Callable[[], Awaitable[Keys]]) -> None:
        self.settings = settings
        self._keys = keys
        self._clients: dict[Keys, Any] = {}
        self._turns = asyncio.Semaphore(MAX_CALLS)
        self._abandoned: list[threading.Thread] = []
        self._failure: tuple[float, str] = (-inf, "")

    def key_of(self, receipt: ArchiveReceipt) -> str:
        log, day, digest = (
            re.sub(r"[^A-Za-z0-9-]", "_", part)
            for part in (receipt.log.rpartition("/")[2], receipt.oldest[:10], (receipt.sha256 or "")[:16])
        )
        name = f"{receipt.first_seq:012d}-{receipt.last_seq:012d}-{digest}.ndjson.gz"
        return f"{self.settings.prefix.strip('/')}/{LAYOUT}/date={day}/log={log}/{name}".lstrip("/")

    def address_of(self, receipt: ArchiveReceipt) -> str:
        return f"s3://{self.settings.bucket}/{self.key_of(receipt)}"

    async def has_archive(self, receipt: ArchiveReceipt) -> bool:
        return await self.size_of(receipt) is not None

    async def size_of(self, receipt: ArchiveReceipt) -> int | None:
        head = await self._call("head_object", NOT_THERE, Key=self.key_of(receipt))
        return int(head.get("ContentLength", 0)) if head else None

    async def read_archive(
        self, receipt: ArchiveReceipt, version: str | None = None
    ) -> AsyncGenerator[bytes, None]:
        """Yields the object, and at most one piece more than the receipt's size."""
        chosen: dict[str, Any] = {"VersionId": version} if version else {}
        if not (reply := await self._call("get_object", NOT_THERE, Key=self.key_of(receipt), **chosen)):
            return
        body, left = reply["Body"], receipt.size or 0
        # A body that is given up is closed when it is collected: closing it here could wait for its thread.
        while left >= 0 and (piece := await self._in_thread(lambda: bytes(body.read(PIECE)))):
            left -= len(piece)
            yield piece

    async def versions_of(self, receipt: ArchiveReceipt) -> list[ArchiveStore]:
        """Gives each version of the object, oldest first. A locked one outlasts an overwrite."""
        listed = (await self._listing(receipt))["Versions"]
        return [_Version(self, each["VersionId"]) for each in listed[::-1][:MAX_VERSIONS]]

    async def store(self, receipt: ArchiveReceipt, content: Path | bytes, keep_for: float) -> None:
        """Returns once the bucket is seen to hold the archive. It is locked for `keep_for` seconds."""
        if await is_sound(self, receipt):
            return
        data = await asyncio.to_thread(content.read_bytes) if isinstance(content, Path) else content
        if hashlib.sha256(data).hexdigest() != receipt.sha256:
            raise BucketError(f"the archive {receipt.file} was altered, so it is not sent to the bucket")
        mode = await self._lock_mode()
        lock: dict[str, Any] = (
            {"ObjectLockMode": mode, "ObjectLockRetainUntilDate": _lock_end(keep_for)} if mode else {}
        )
        await self._call(
            "put_object",
            (),
            timeout=TIMEOUT + len(data) / SLOWEST_UPLOAD,
            Key=self.key_of(receipt),
            Body=data,
            # Object Lock asks for a checksum, and this is the one that every store knows.
            ContentMD5=base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode(),
            ContentType="application/gzip",
            Metadata={"sha256": receipt.sha256},
            **lock,
        )
        if not await is_sound(self, receipt):
            raise BucketError(f"the bucket {self.settings.bucket} took {receipt.file}, and does not hold it")

    async def locked_until(self, receipt: ArchiveReceipt) -> datetime | None:
        """Gives the end of the object's lock, if that is still to come."""
        head = await self._call("head_object", NOT_THERE, Key=self.key_of(receipt))
        if head.get("ObjectLockLegalHoldStatus") == "ON":
            return datetime.max.replace(tzinfo=UTC)
        until = head.get("ObjectLockRetainUntilDate")
        return until if isinstance(until, datetime) and until > datetime.now(UTC) else None

    async def extend_lock(self, receipt: ArchiveReceipt, keep_for: float) -> None:
        """Lengthens a lock that would end within half a year, and before the archive's time."""
        if keep_for < 86400 or self.settings.object_lock == "none":
            return
        until, now = await self.locked_until(receipt), datetime.now(UTC)
        wanted = _lock_end(keep_for)
        if (until or now) < min(wanted - timedelta(days=1), now + LOCK_OF_ENDLESS / 2) and (
            mode := await self._lock_mode()
        ):
            retention = {"Mode": mode, "RetainUntilDate": wanted}
            await self._call("put_object_retention", Key=self.key_of(receipt), Retention=retention)

    async def destroy(self, receipt: ArchiveReceipt) -> None:
        """Deletes every version of the object. It never bypasses a lock."""
        key, listing = self.key_of(receipt), await self._listing(receipt)
        # With versions, a plain deletion would only hide the object.
        for each in listing["Versions"] + listing["DeleteMarkers"]:
            await self._call("delete_object", NOT_THERE, Key=key, VersionId=each["VersionId"])
        if await self.has_archive(receipt):
            await self._call("delete_object", NOT_THERE, Key=key)
        if await self.has_archive(receipt) or (await self._listing(receipt))["Versions"]:
            raise BucketError(
                f"the bucket {self.settings.bucket} still holds {receipt.file}, which it deleted"
            )

    async def _listing(self, receipt: ArchiveReceipt) -> dict[str, list[Any]]:
        key = self.key_of(receipt)
        reply = await self._call("list_object_versions", NOT_OFFERED, Prefix=key)
        return {
            kind: [each for each in reply.get(kind, ()) if each.get("Key") == key and each.get("VersionId")]
            for kind in ("Versions", "DeleteMarkers")
        }

    async def _lock_mode(self) -> str | None:
        wanted = self.settings.object_lock
        if wanted != "auto":
            return None if wanted == "none" else wanted.upper()
        reply = await self._call("get_object_lock_configuration", NOT_OFFERED)
        lock = reply.get("ObjectLockConfiguration", {})
        if lock.get("ObjectLockEnabled") != "Enabled":
            return None
        # The mode that the bucket's owner chose is not weakened.
        return str(lock.get("Rule", {}).get("DefaultRetention", {}).get("Mode", "GOVERNANCE"))

    async def _call(
        self, operation: str, harmless: tuple[str, ...] = (), *, timeout: float | None = None, **given: Any
    ) -> dict[str, Any]:
        """Gives the reply, or an empty one for an error whose code is among `harmless`."""
        keys = await self._keys()

        def call() -> dict[str, Any]:
            from botocore.exceptions import ClientError

            try:
                return dict(getattr(self._client(keys), operation)(Bucket=self.settings.bucket, **given))
            except ClientError as error:
                if (code := str(error.response.get("Error", {}).get("Code"))) in harmless:
                    return {}
                code = code if re.fullmatch(r"[A-Za-z]{1,40}|\d{3}", code) else "an error"
                raise BucketError(
                    f"the bucket {self.settings.bucket} answered {code} to {operation}"
                ) from None

        return await self._in_thread(call, timeout)

    async def _in_thread(self, work: Callable[[], T], timeout: float | None = None) -> T:
        def run() -> None:
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result(work())
                except Exception as error:
                    result.set_exception(error)

        result: Future[T] = Future()
        async with self._turns:
            self._abandoned = [thread for thread in self._abandoned if thread.is_alive()]
            failed_at, failure = self._failure
            if time.monotonic() < failed_at + REST_AFTER_FAILURE or len(self._abandoned) >= MAX_ABANDONED:
                raise BucketError(failure)
            thread = threading.Thread(target=run, name="bucket", daemon=True)
            thread.start()
            try:
                return await asyncio.wait_for(asyncio.wrap_future(result), timeout or TIMEOUT)
            except BucketError:
                raise
            except TimeoutError:
                self._abandoned.append(thread)
                failure = f"the bucket {self.settings.bucket} did not answer in time"
            except Exception as error:  # botocore's messages can quote a request or a reply
                failure = f"the bucket {self.settings.bucket} cannot be used: {type(error).__name__}"
            self._failure = time.monotonic(), failure
            raise BucketError(failure)

    def _client(self, keys: Keys) -> Any:
        import botocore.session
        from botocore.config import Config

        if (client := self._clients.get(keys)) is None:
            settings = self.settings
            style = "path" if settings.addressing == "auto" and settings.endpoint else settings.addressing
            client = botocore.session.Session().create_client(
                "s3",
                region_name=settings.region,
                endpoint_url=str(settings.endpoint) if settings.endpoint else None,
                verify=str(settings.ca_file) if settings.ca_file else None,
                aws_access_key_id=keys[0],
                aws_secret_access_key=keys[1],
                config=Config(
                    connect_timeout=TIMEOUT / 4,
                    read_timeout=TIMEOUT,
                    retries={"mode": "standard", "total_max_attempts": 1},
                    request_checksum_calculation="when_required",
                    response_checksum_validation="when_required",
                    s3={"addressing_style": style},
                ),
            )
            self._clients = {keys: client}
        return client


@dataclass(frozen=True)
class _Version:
    bucket: Bucket
    id: str

    async def has_archive(self, receipt: ArchiveReceipt) -> bool:
        return True

    def read_archive(self, receipt: ArchiveReceipt) -> AsyncGenerator[bytes, None]:
        return self.bucket.read_archive(receipt, self.id)


def _lock_end(keep_for: float) -> datetime:
    """A lock must end in the future, by the bucket's clock too."""
    if keep_for == inf:
        return datetime.now(UTC) + LOCK_OF_ENDLESS
    return datetime.now(UTC) + timedelta(seconds=min(max(keep_for, 5), MAX_LOCK.total_seconds()))
