"""Reloads the config and the rules on SIGHUP or when a file changes, and records what changed."""

import asyncio
import dataclasses
import json
import logging
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

from prometheus_client import Counter, Gauge

from gateway.app.core import Core
from gateway.audit.events.base import EventFields
from gateway.audit.events.configuration import CONFIG_CHANGED, CONFIG_REJECTED, ConfigChange, ConfigRejection
from gateway.audit.log import AuditLog
from gateway.config.changes import difference, keep_until_restart, snapshot
from gateway.config.loading import load_settings
from gateway.config.problems import ConfigError
from gateway.config.watch import FileState, watched_files
from gateway.telemetry import process_log
from gateway.util.files import write_atomically
from gateway.util.ticks import until_next_tick

logger = logging.getLogger(__name__)

POLL_INTERVAL = 0.5
SETTLE_TIME = 0.15  # a file must stand still this long, so that a half-saved one is not read
CLOCK_TICK_NS = 20_000_000  # file times come from a coarser clock than the process's
MAX_PROBLEMS_RECORDED = 10
# A large change takes several events, each small enough for the log to keep whole.
KEYS_PER_EVENT = 25


async def start(core: Core, log: AuditLog) -> None:
    reloader = Reloader(core, log)
    reloader.take_effect("start")
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, reloader.asked.set)
    core.jobs.keep_running("reload", reloader.watch)


class Reloader:
    def __init__(self, core: Core, log: AuditLog) -> None:
        self.asked = asyncio.Event()
        self._config = core.config
        self._log = log
        # The settings last recorded are kept on disk, so that an edit followed by a restart is recorded too.
        self._recorded_file = core.config.current.data_dir / "settings.json"
        self._recorded = self._read_recorded()
        self._rules_folder = core.config.current.policies  # the last one asked for, even if it was rejected
        self._seen = {
            path: state
            for path, state in self._files().items()
            if state.changed_ns < core.config.started_ns - CLOCK_TICK_NS
        }
        self._reloads = Counter(
            "gateway_config_reloads",
            "Reloads of the config and rules that were `applied` or `rejected`.",
            ["result"],
            registry=core.metrics,
        )
        self._rejected = Gauge(
            "gateway_config_rejected",
            "1 while the config or a rule file on disk has an error.",
            registry=core.metrics,
        )
        self._waiting = Gauge(
            "gateway_config_needs_restart", "Changed settings that wait for a restart.", registry=core.metrics
        )

    async def watch(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(until_next_tick(POLL_INTERVAL)):
                    await self.asked.wait()
            trigger = "signal" if self.asked.is_set() else "file"
            if trigger == "signal" or self._files() != self._seen:
                self.asked.clear()
                await self._settle()
                await self._reload(trigger)

    def take_effect(self, trigger: str) -> None:
        process_log.set_level(self._config.current.logging.level)
        before, after = self._recorded, snapshot(self._config.current)
        if before == after:
            return
        changed = [] if before is None else difference(before, after)
        for first in range(0, len(changed), KEYS_PER_EVENT):
            keys = changed[first : first + KEYS_PER_EVENT]
            payload: ConfigChange = {
                "trigger": trigger,
                "changed": keys,
                "before": _only(keys, before),
                "after": _only(keys, after),
            }
            self._log.record_later(CONFIG_CHANGED.event(payload, **self._resource()))
        self._recorded = after
        try:
            write_atomically(self._recorded_file, json.dumps({"version": 1, "settings": after}).encode())
        except OSError as error:
            logger.warning("the settings in force were not saved", extra={"cause": error.strerror})

    async def _settle(self) -> None:
        while (files := self._files()) != self._seen:
            self._seen = files
            await asyncio.sleep(SETTLE_TIME)

    async def _reload(self, trigger: str) -> None:
        try:
            wanted = await asyncio.to_thread(load_settings, self._config.path)
            self._rules_folder = wanted.value.policies
            possible, waiting = keep_until_restart(self._config.current, wanted.value)
            apply = self._config.prepare(dataclasses.replace(wanted, value=possible))
        except ConfigError as error:
            self._reject(trigger, error)
            return
        apply()
        self.take_effect(trigger)
        self._reloads.labels("applied").inc()
        self._rejected.set(0)
        self._waiting.set(len(waiting))
        logger.info("config reloaded", extra={"trigger": trigger})
        if waiting:
            logger.warning("these settings take effect after a restart", extra={"settings": waiting})

    def _reject(self, trigger: str, error: ConfigError) -> None:
        problems = [problem.shown() for problem in error.problems[:MAX_PROBLEMS_RECORDED]]
        logger.error("reload rejected; the previous version stays in force", extra={"problems": problems})
        payload: ConfigRejection = {"trigger": trigger, "problems": problems}
        self._log.record_later(CONFIG_REJECTED.event(payload, **self._resource()))
        self._reloads.labels("rejected").inc()
        self._rejected.set(1)

    def _resource(self) -> EventFields:
        return {"resource_type": "config", "resource_id": str(self._config.path.absolute())}

    def _files(self) -> dict[Path, FileState]:
        return watched_files(self._config.path, self._rules_folder)

    def _read_recorded(self) -> dict[str, Any] | None:
        """Returns the settings last recorded, or None on the first start.

        A damaged file gives no settings, so that every one counts as changed.
        """
        try:
            return dict(json.loads(self._recorded_file.read_bytes())["settings"])
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError):
            return {}


def _only(keys: list[str], settings: dict[str, Any] | None) -> dict[str, Any]:
    return {key: settings[key] for key in keys if settings and key in settings}
